#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <string>
#include <string_view>
#include <unordered_map>

#include "base/clock.hpp"

// Counters that one thread writes and any may read. With one writer, no update needs a locked
// instruction.
namespace larder::telemetry {

class Counter {
 public:
  void add(std::uint64_t amount = 1) { value_.store(value() + amount, std::memory_order_relaxed); }
  std::uint64_t value() const { return value_.load(std::memory_order_relaxed); }
  void merge(const Counter& other) { add(other.value()); }

 private:
  std::atomic<std::uint64_t> value_{0};
};

template <typename Counts, std::size_t N>
void merge_each(std::array<Counts, N>& into, const std::array<Counts, N>& from) {
  for (std::size_t i = 0; i < N; ++i) into[i].merge(from[i]);
}

struct Latencies {
  // Upper bounds, in microseconds.
  static constexpr auto kBounds = std::to_array<std::int64_t>(
      {100, 250, 500, 1'000, 2'500, 5'000, 10'000, 25'000, 50'000, 100'000, 250'000, 500'000,
       1'000'000, 2'500'000, 5'000'000, 10'000'000, 30'000'000});

  void add(Duration latency) {
    const std::int64_t micros = std::max<std::int64_t>(latency.count(), 0);
    std::size_t bucket = 0;
    while (bucket < kBounds.size() && micros > kBounds[bucket]) ++bucket;
    buckets[bucket].add();
    total_micros.add(micros);
  }

  void merge(const Latencies& other) {
    merge_each(buckets, other.buckets);
    total_micros.merge(other.total_micros);
  }

  std::array<Counter, kBounds.size() + 1> buckets;
  Counter total_micros;
};

// Counts by the value of a label. Only a value's first use allocates or locks.
template <typename Counts>
class ByLabel {
 public:
  // Reloads can bring new names without end. Those past the limit share one series.
  static constexpr std::size_t kMostValues = 10'000;

  Counts& operator[](std::string_view label) {
    if (latest_ == nullptr || latest_->first != label) latest_ = &find_or_add(label);
    return latest_->second;
  }

  void merge(const ByLabel& other) {
    other.for_each(
        [this](const auto& label, const Counts& counts) { (*this)[label].merge(counts); });
  }

  template <typename Visitor>
  void for_each(Visitor visit) const {
    const std::lock_guard lock(growing_);
    for (const auto& [label, counts] : counts_) visit(label, counts);
  }

 private:
  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;
  };
  using Entry = std::pair<const std::string, Counts>;

  Entry& find_or_add(std::string_view label) {
    if (const auto found = counts_.find(label); found != counts_.end()) return *found;
    const std::lock_guard lock(growing_);
    return *counts_.try_emplace(std::string(counts_.size() < kMostValues ? label : "other")).first;
  }

  mutable std::mutex growing_;
  std::unordered_map<std::string, Counts, Hash, std::equal_to<>> counts_;
  Entry* latest_ = nullptr;
};

}  // namespace larder::telemetry
