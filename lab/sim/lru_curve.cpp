#include "lab/sim/lru_curve.hpp"

#include <cmath>

#include "lab/sim/log_scale.hpp"

namespace larder::sim {
namespace {

using Sizes = LogScale<3>;

std::size_t first_size_holding(std::uint64_t bytes) {
  return Sizes::step_of(bytes - 1) + 1;
}

}  // namespace

void LruCurve::consume(std::span<const Event> events) {
  hits_.resize(Sizes::kSteps);
  for (const Event& event : events) {
    const Counts counted{.requests = 1, .bytes = event.size};
    if (event.period != kWarmupPeriod) all_ += counted;
    if (next_place_ == tree_.size()) close_gaps();

    const auto [found, is_new] = objects_.try_emplace(event.id);
    Last& last = found->second;
    if (!is_new) {
      if (last.size == event.size && event.period != kWarmupPeriod) {
        hits_[first_size_holding(bytes_ - bytes_before(last.place))] += counted;
      }
      add(last.place, -last.cost);
    }
    if (event.cost == kUnstorable) {
      objects_.erase(found);
      continue;
    }
    last = {next_place_++, event.size, event.cost};
    add(last.place, last.cost);
    largest_ = std::max(largest_, event.cost);
  }
}

std::vector<Run> LruCurve::points(double sample) const {
  std::vector<Run> points;
  if (largest_ == 0) return points;
  const std::size_t first = first_size_holding(largest_);
  std::size_t last = hits_.size() - 1;
  while (last > first && hits_[last].requests == 0) --last;

  Counts total = all_;
  total.misses = total.requests;
  total.miss_bytes = total.bytes;
  for (std::size_t step = 0; step <= last; ++step) {
    total.misses -= hits_[step].requests;
    total.miss_bytes -= hits_[step].bytes;
    if (step < first) continue;
    const double size = std::min(static_cast<double>(Sizes::start_of(step)) / sample, 0x1p63);
    points.push_back(
        {.policy = "lru-curve", .cache_bytes = static_cast<std::uint64_t>(size), .total = total});
  }
  return points;
}

// Sums wrap around, so adding a negated cost takes it away.
void LruCurve::add(std::uint64_t place, std::uint64_t cost) {
  bytes_ += cost;
  for (; place < tree_.size(); place |= place + 1) tree_[place] += cost;
}

std::uint64_t LruCurve::bytes_before(std::uint64_t place) const {
  std::uint64_t bytes = 0;
  for (; place > 0; place &= place - 1) bytes += tree_[place - 1];
  return bytes;
}

// Renumbers the places in use from zero, and leaves at least as many free.
void LruCurve::close_gaps() {
  std::vector<Last*> by_place(tree_.size());
  for (auto& [id, last] : objects_) by_place[last.place] = &last;
  tree_.assign(2 * objects_.size() + 1024, 0);
  next_place_ = 0;
  for (Last* last : by_place) {
    if (last == nullptr) continue;
    last->place = next_place_++;
    tree_[last->place] = last->cost;
  }
  for (std::size_t place = 0; place < tree_.size(); ++place) {
    const std::size_t parent = place | (place + 1);
    if (parent < tree_.size()) tree_[parent] += tree_[place];
  }
}

}  // namespace larder::sim
