#pragma once

#include <atomic>
#include <memory>

#include "server/telemetry/advisor/sample.hpp"

namespace larder::advisor {

// Takes the sample on one thread, and carries it to another. Neither waits, locks or allocates.
class Tap {
 public:
  static constexpr std::size_t kCapacity = 16'384;

  // For the thread that serves requests. When the queue is full, a request is only counted.
  void record(const Request& request);

  // The rest is for the reader.
  void set_rule(const SampleRule& rule);
  // Gives the totals since the last call, and lets `front` reach the sample that goes with them.
  Totals collect();
  // Null after the last that was collected.
  const Request* front() const { return next_ == limit_ ? nullptr : &ring_[next_ % kCapacity]; }
  void pop() {
    if (++next_ == limit_) begin_.store(next_, std::memory_order_release);
  }

 private:
  using Count = std::atomic<std::uint64_t>;

  struct Counts {
    std::uint64_t requests = 0;
    std::uint64_t bytes = 0;
    std::uint64_t misses = 0;
    std::uint64_t miss_bytes = 0;
    std::uint64_t unasked = 0;
    std::uint64_t dropped = 0;
  };

  std::unique_ptr<Request[]> ring_ = std::make_unique<Request[]>(kCapacity);
  std::atomic<double> least_chance_{1};
  std::atomic<double> chance_per_byte_{0};
  Count begin_{0};

  alignas(64) Count end_{0};
  Count requests_{0};
  Count bytes_{0};
  Count misses_{0};
  Count miss_bytes_{0};
  Count unasked_{0};
  Count dropped_{0};

  alignas(64) std::uint64_t next_ = 0;
  std::uint64_t limit_ = 0;
  Counts collected_;
};

}  // namespace larder::advisor
