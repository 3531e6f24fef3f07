#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <vector>

#include "policies/entry.hpp"

namespace larder::policies {

// One window of HRO, from section 3 of Yan, Li and Towsley, "Learning from Optimal Caching for
// Content Delivery" (CoNEXT 2021). Within a window each object's requests are taken for a Poisson
// process, whose hazard rate is its request rate, and the cache holds the objects of highest rate.
class HroWindow {
 public:
  struct Object {
    std::uint64_t size = 0;
    std::uint32_t requests = 0;
  };

  // A window ends when its distinct bytes are this many times the cache's.
  static constexpr double kCacheSizes = 4;

  // Counts a request, and returns the object's index in `objects`.
  std::uint32_t add(ObjectKey key, std::uint64_t size);

  const std::vector<Object>& objects() const { return objects_; }
  std::uint64_t distinct_bytes() const { return distinct_bytes_; }
  std::uint64_t memory_bytes() const;

  // For each object, the share of it that is held when `capacity` is filled in order of `worth`.
  // At most one share is neither 0 nor 1, and an object larger than the capacity has none.
  std::vector<float> shares_held(std::uint64_t capacity, const std::vector<double>& worth) const;

  // The least-squares slope of log requests over log rank, negated.
  double zipf_exponent() const;

 private:
  absl::flat_hash_map<ObjectKey, std::uint32_t> index_;
  std::vector<Object> objects_;
  std::uint64_t distinct_bytes_ = 0;
};

}  // namespace larder::policies
