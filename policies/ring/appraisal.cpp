#include "policies/ring/appraisal.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace larder::ring {

Appraisal::Appraisal(const CounterMatrix& matrix, std::span<const std::uint32_t> virtual_nodes,
                     const Holding& from, const Holding& to, bool by_bytes)
    : matrix_(matrix),
      virtual_nodes_(virtual_nodes),
      from_(from),
      to_(to),
      by_bytes_(by_bytes),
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
  double variance = 0;
  for (const std::uint32_t object : objects_) {
    const int fewer = misses_before_[object] - std::exchange(misses_after_[object], 0);
    const double saved = fewer * weight(object);
    effect.saved += saved;
    variance += saved * saved;
  }
  effect.noise = std::sqrt(variance);
  for (const std::uint32_t request : moved_) {
    if (matrix_.object(request) == request && matrix_.is_repeated(request)) {
      effect.copied += weight(request);
    }
  }
  return effect;
}

}  // namespace larder::ring
