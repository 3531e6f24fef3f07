#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <optional>
#include <tuple>
#include <vector>

#include "policies/policy.hpp"

namespace larder::policies {

// Puts what a walk has met into the order of eviction. `Id` is the host's name for a resident. It
// sorts short runs and merges them as they are taken, so that no call takes long.
template <typename Id>
class EvictionOrder {
 public:
  // All of these come before the first `take`.
  void add(Id id, std::optional<EvictionRank> rank) {
    if (!rank) return in_order_.push_back(id);
    open_run_.push_back({rank->worth, rank->tie, id});
    if (open_run_.size() == kRunLength) close_run();
  }

  bool empty() const { return in_order_.empty() && open_run_.empty() && runs_.empty(); }

  // The next victim. None once all were taken.
  std::optional<Id> take() {
    if (!in_order_.empty()) {
      const Id id = in_order_.front();
      in_order_.pop_front();
      return id;
    }
    if (!open_run_.empty()) close_run();
    if (runs_.empty()) return std::nullopt;
    std::ranges::pop_heap(runs_, run_goes_later);
    const Id id = runs_.back().back().id;
    runs_.back().pop_back();
    if (runs_.back().empty()) {
      runs_.pop_back();
    } else {
      std::ranges::push_heap(runs_, run_goes_later);
    }
    return id;
  }

 private:
  static constexpr std::size_t kRunLength = 1 << 14;

  struct Ranked {
    double worth;
    std::uint32_t tie;
    Id id;
  };
  using Run = std::vector<Ranked>;  // Its next victim is at the back.

  static bool goes_later(const Ranked& a, const Ranked& b) {
    return std::tie(a.worth, a.tie) > std::tie(b.worth, b.tie);
  }
  static bool run_goes_later(const Run& a, const Run& b) { return goes_later(a.back(), b.back()); }

  void close_run() {
    std::ranges::sort(open_run_, [](const auto& a, const auto& b) { return goes_later(a, b); });
    runs_.emplace_back().swap(open_run_);
    std::ranges::push_heap(runs_, run_goes_later);
  }

  std::deque<Id> in_order_;
  Run open_run_;
  std::vector<Run> runs_;  // A heap.
};

}  // namespace larder::policies
