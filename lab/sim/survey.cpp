#include "lab/sim/survey.hpp"

#include <cmath>

#include "base/error.hpp"
#include "policies/random.hpp"

namespace larder::sim {
namespace {

constexpr std::size_t kPrefetchAhead = 12;
constexpr double kThinning = 1.5;
constexpr std::size_t kHugeRequests = 50'000'000;
constexpr std::size_t kHugeObjects = 5'000'000;

}  // namespace

// Unless flattened, g++ sees no effect in a call that only prefetches, and drops it.
[[gnu::flatten]] void Survey::consume(std::span<const Event> events) {
  for (std::size_t i = 0; i < events.size(); ++i) {
    if (i + kPrefetchAhead < events.size()) objects_.prefetch(events[i + kPrefetchAhead].id);
    count(events[i]);
  }
}

inline void Survey::count(const Event& event) {
  if (!is_kept(event.id, event.size)) return;
  Sizes& sizes = objects_.try_emplace(event.id, Sizes{event.size, event.size}).first->second;
  if (sizes.latest != event.size) {
    size_changes_ += 1 / chance(std::min(sizes.latest, event.size));
    sizes = {event.size, std::max(sizes.largest, event.size)};
  }
  while (objects_.size() > most_objects_) thin();
}

void Survey::describe(TraceFacts& facts) const {
  // A long double holds any 64-bit sum, so an exact count stays exact.
  long double objects = 0;
  long double bytes = 0;
  for (const auto& [id, sizes] : objects_) {
    // Rounded, so that the sums do not depend on the table's order.
    const long double stands_for = 1.0L / chance(sizes.largest);
    objects += std::round(stands_for * 1024) / 1024;
    bytes += std::round(stands_for * sizes.largest);
  }
  facts.objects = std::llround(objects);
  facts.distinct_bytes = std::llround(bytes);
  facts.size_changes = std::llround(size_changes_);
  facts.estimated = certain_size_ > 0;
}

double Survey::chance(std::uint64_t size) const {
  if (certain_size_ == 0) return 1;
  return std::min(1.0, std::max(static_cast<double>(size), least_size_) / certain_size_);
}

bool Survey::is_kept(std::uint64_t id, std::uint64_t size) const {
  return certain_size_ == 0 || policies::Random(id).uniform() < chance(size);
}

void Survey::thin() {
  if (certain_size_ == 0) {
    std::uint64_t bytes = 0;
    for (const auto& [id, sizes] : objects_) bytes += sizes.largest;
    certain_size_ = least_size_ = static_cast<double>(bytes) / static_cast<double>(objects_.size());
  }
  certain_size_ *= kThinning;
  absl::erase_if(objects_,
                 [&](const auto& object) { return !is_kept(object.first, object.second.largest); });
}

void Future::consume(std::span<const Event> events) {
  if (!required_ && (gaps_.size() > kHugeRequests || objects_.size() > kHugeObjects)) {
    *this = Future(false);
    gave_up_ = true;
  }
  if (gave_up_) return;
  if (gaps_.size() + events.size() > UINT32_MAX) {
    throw UserError("bounds take at most {} requests: use --sample or --limit", UINT32_MAX);
  }
  for (const Event& event : events) {
    Last& last = objects_[event.id];
    const std::uint64_t position = event.access.position;
    if (last.size == event.size) {
      gaps_[last.position] = static_cast<std::uint32_t>(position - last.position);
    }
    last = {position, event.size};
    gaps_.push_back(0);
  }
}

bool Future::complete() {
  objects_ = decltype(objects_)();
  return !gave_up_;
}

}  // namespace larder::sim
