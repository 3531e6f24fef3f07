#include "policies/ring/appraisal.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace larder::ring {

Appraisal::Appraisal(const CounterMatrix& matrix, std::span<const std::uint32_t> virtual_nodes,
                     const Holding& from, const Holding& to, double sampling_rate)
    : matrix_(matrix),
      virtual_nodes_(virtual_nodes),
      from_(from),
      to_(to),
      sampling_rate_(sampling_rate),
      misses_before_(virtual_nodes.size()),
      misses_after_(virtual_nodes.size()) {
  for (const Holding* holding : {&from, &to}) {
    count_misses(holding->columns, holding->capacity, misses_before_);
    for (const std::uint32_t request : holding->columns) {
      if (matrix.object(request) == request && matrix.is_repeated(request)) {
        objects_.push_back(request);
      }
    }
  }
}

// An object's first request misses wherever it goes, and is left out.
void Appraisal::count_misses(Columns columns, std::uint64_t capacity,
                             std::vector<int>& by_object) const {
  matrix_.for_each_miss(columns, capacity, [&](std::uint32_t request) {
    if (const std::uint32_t object = matrix_.object(request); object != request) {
      ++by_object[object];
    }
  });
}

Effect Appraisal::of_moving(std::uint32_t virtual_node) {
  kept_.clear();
  moved_.clear();
  for (const std::uint32_t request : from_.columns) {
    (virtual_nodes_[request] == virtual_node ? moved_ : kept_).push_back(request);
  }
  joined_.resize(to_.columns.size() + moved_.size());
  std::ranges::merge(to_.columns, moved_, joined_.begin());
  count_misses(kept_, from_.capacity, misses_after_);
  count_misses(joined_, to_.capacity, misses_after_);

  Effect effect;
  for (const std::uint32_t object : objects_) {
    const double fewer = misses_before_[object] - std::exchange(misses_after_[object], 0);
    // Chance chose which objects are in the sample, and when each was asked for.
    const double variance = (1 - sampling_rate_) * fewer * fewer + sampling_rate_ * std::abs(fewer);
    const auto size = static_cast<double>(matrix_.size(object));
    effect.requests.misses += fewer;
    effect.requests.variance += variance;
    effect.bytes.misses += fewer * size;
    effect.bytes.variance += variance * size * size;
  }
  for (const std::uint32_t request : moved_) {
    if (matrix_.object(request) == request && matrix_.is_repeated(request)) {
      effect.requests.copied += 1;
      effect.bytes.copied += static_cast<double>(matrix_.size(request));
    }
  }
  return effect;
}

}  // namespace larder::ring
