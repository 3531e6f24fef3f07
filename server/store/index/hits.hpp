#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <mutex>
#include <span>
#include <tuple>
#include <vector>

#include "server/store/index/index.hpp"

namespace larder::store {

struct Hit {
  Time time;
  Duration fetch_time;
  policies::ObjectKey key;  // Also tells whether the inode still holds the same object.
  InodeNumber inode;
  std::uint32_t order = 0;  // Among hits at the same time.
};

// Hits on their way to the engine, in a batch for each thread.
class HitBatches {
 public:
  HitBatches() {
    for (Batch& batch : batches_) batch.hits.reserve(kMostHits);
    taken_.reserve(kBatches * kMostHits);
  }

  // Returns true when the batches should be drained. A full batch drops the hit, because serving
  // must not wait for a busy engine.
  bool add(const Hit& hit) {
    const std::size_t number = thread_number() % kBatches;
    Batch& batch = batches_[number];
    const std::lock_guard lock(batch.mutex);
    if (batch.hits.empty()) waiting_.fetch_or(std::uint64_t{1} << number);
    if (batch.hits.size() < kMostHits) batch.hits.push_back(hit);
    return batch.hits.size() >= kHandOverAt;
  }

  // Every hit so far, in order of time, valid until the next call. One caller at a time.
  std::span<const Hit> take() {
    taken_.clear();
    if (waiting_ == 0) return taken_;
    const std::uint64_t waiting = waiting_.exchange(0);
    for (std::uint64_t left = waiting; left != 0; left &= left - 1) {
      Batch& batch = batches_[std::countr_zero(left)];
      const std::lock_guard lock(batch.mutex);
      taken_.insert(taken_.end(), batch.hits.begin(), batch.hits.end());
      batch.hits.clear();
    }
    if (!std::has_single_bit(waiting)) {
      for (std::uint32_t i = 0; i < taken_.size(); ++i) taken_[i].order = i;
      std::ranges::sort(taken_, {}, [](const Hit& hit) { return std::tuple(hit.time, hit.order); });
    }
    return taken_;
  }

 private:
  static constexpr std::size_t kBatches = 64;
  static constexpr std::size_t kHandOverAt = 64;
  static constexpr std::size_t kMostHits = 1024;

  struct alignas(64) Batch {
    std::mutex mutex;
    std::vector<Hit> hits;
  };

  static std::size_t thread_number() {
    static std::atomic<std::size_t> threads{0};
    thread_local const std::size_t number = threads++;
    return number;
  }

  std::array<Batch, kBatches> batches_;
  std::atomic<std::uint64_t> waiting_{0};  // A bit for each batch that is not empty.
  std::vector<Hit> taken_;
};

}  // namespace larder::store
