#include "policies/forecast/regret.hpp"

#include <cmath>

namespace larder::policies::forecast {
namespace {

// Shares of the capacity.
constexpr double kEpochShare = 1.0 / 64;
constexpr double kEdgeShare = 1.0 / 32;

// All in misses of the usual cost.
constexpr float kLeastBank = 200;
constexpr float kMostForOneMiss = 8;
constexpr float kFreeDebt = 2;
constexpr float kDebtPerHalving = 4;
constexpr float kMostDebt = kFreeDebt + 12 * kDebtPerHalving;

constexpr float kCostsAveraged = 256;

}  // namespace

void Regret::score(const Record& record, bool missed, float cost, std::uint64_t residents) {
  const bool lru_has_it = record.last_request() >= epochs_.front().start;
  // A purge, an expiry or a fetch under way would have made LRU miss as well.
  const bool differs = missed ? lru_has_it && record.turned_out() : !lru_has_it;
  if (!differs) return;
  scored_ = std::min(scored_ + 1, kCostsAveraged);
  usual_cost_ += (cost - usual_cost_) / scored_;
  const float misses = std::min(cost / usual_cost_, kMostForOneMiss);
  // An old lead excuses no more than one refill of the cache.
  lead_ = std::clamp(lead_ + (missed ? -misses : misses), -kMostDebt,
                     kLeastBank + static_cast<float>(residents));
}

void Regret::forgive(std::uint64_t requests, std::uint64_t now) {
  if (lead_ < -kFreeDebt) {
    const auto lru_stay = static_cast<float>(now + 1 + requests - epochs_.front().start);
    lead_ -= lead_ * static_cast<float>(requests) / (2 * lru_stay);
  }
  discount_ = static_cast<Log>(std::min(lead_ + kFreeDebt, 0.0F) / kDebtPerHalving * kDoubling);
}

void Regret::count_bytes(std::uint64_t last, double bytes, std::uint64_t now) {
  if (last < epochs_.front().start || std::abs(bytes) > capacity_) return;
  const auto after = last >= epochs_.back().start
                         ? epochs_.end()
                         : std::ranges::upper_bound(epochs_, last, {}, &Epoch::start);
  std::prev(after)->bytes += bytes;
  if (epochs_.back().bytes > kEpochShare * capacity_) begin_epoch(now + 1);
}

void Regret::begin_epoch(std::uint64_t start) {
  merge_small_epochs();
  epochs_.push_back({.start = start});
  std::size_t first = epochs_.size() - 1;
  edge_ = start;
  for (double held = 0; first > 0 && held + epochs_[first - 1].bytes <= capacity_;) {
    held += epochs_[--first].bytes;
    if (held <= (1 - kEdgeShare) * capacity_) edge_ = epochs_[first].start;
  }
  for (std::size_t i = 0; i < first; ++i) let_go_ += epochs_[i].bytes;
  epochs_.erase(epochs_.begin(), epochs_.begin() + static_cast<std::ptrdiff_t>(first));
}

// Any two neighbours then hold an epoch's share, which bounds their number.
void Regret::merge_small_epochs() {
  std::size_t kept = 0;
  for (std::size_t i = 1; i < epochs_.size(); ++i) {
    if (epochs_[kept].bytes + epochs_[i].bytes < kEpochShare * capacity_) {
      epochs_[kept].bytes += epochs_[i].bytes;
    } else {
      epochs_[++kept] = epochs_[i];
    }
  }
  epochs_.resize(kept + 1);
}

}  // namespace larder::policies::forecast
