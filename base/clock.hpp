#pragma once

#include <atomic>
#include <chrono>

namespace larder {

using Duration = std::chrono::microseconds;
using Time = std::chrono::time_point<std::chrono::system_clock, Duration>;

inline double to_seconds(Duration duration) {
  return std::chrono::duration<double>(duration).count();
}

// Safe to call from any thread.
class Clock {
 public:
  virtual ~Clock() = default;
  // Wall time, for ages and expiry: it outlives the process, and may jump.
  virtual Time now() const = 0;
  // Time since an arbitrary start, for deadlines and latency: it never goes back.
  virtual Duration monotonic() const = 0;
};

const Clock& system_clock();

// The CPU time that the calling thread, or the whole process, has used.
Duration thread_cpu_time();
Duration process_cpu_time();

// A clock that moves only when told to.
class ManualClock final : public Clock {
 public:
  explicit ManualClock(Time start = Time(std::chrono::seconds(1'800'000'000))) : start_(start) {}

  Time now() const override { return start_ + monotonic(); }
  Duration monotonic() const override { return Duration(elapsed_.load()); }
  void advance(Duration by) { elapsed_ += by.count(); }

 private:
  Time start_;
  std::atomic<Duration::rep> elapsed_{0};
};

}  // namespace larder
