#pragma once

#include <absl/container/flat_hash_map.h>

#include <vector>

#include "lab/sim/job.hpp"

namespace larder::sim {

// LRU at every size in one pass, after Mattson et al., "Evaluation Techniques for Storage
// Hierarchies" (1970): a request hits if the distinct bytes since its object's last request fit.
// That holds only for a cache that can store every object, so the curve starts at the largest.
// Memory follows the number of objects.
class LruCurve final : public Consumer {
 public:
  void consume(std::span<const Event> events) override;
  // `sample` is Options::sample.
  std::vector<Run> points(double sample) const;

 private:
  // An object's last request has a place in time order, which holds its cost.
  struct Last {
    std::uint64_t place;
    std::uint64_t size;
    std::uint64_t cost;
  };

  void add(std::uint64_t place, std::uint64_t cost);
  std::uint64_t bytes_before(std::uint64_t place) const;
  void close_gaps();

  absl::flat_hash_map<std::uint64_t, Last> objects_;
  std::vector<std::uint64_t> tree_;  // A Fenwick tree over the places.
  std::uint64_t next_place_ = 0;
  std::uint64_t bytes_ = 0;
  std::uint64_t largest_ = 0;
  Counts all_;
  // By the least size of the curve at which they hit.
  std::vector<Counts> hits_;
};

}  // namespace larder::sim
