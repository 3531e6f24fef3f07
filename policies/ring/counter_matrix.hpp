#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "policies/ring/summary.hpp"

namespace larder::ring {

// Numbers of requests, ascending. They hold either all of an object's requests or none, as those of
// any set of virtual nodes do.
using Columns = std::span<const std::uint32_t>;

// The paper's access counter matrix: A(i, j) is the distinct bytes asked for from request i to j.
//
// The paper compresses column j to the rows at which its value changes. Those rows are the requests
// whose object is not asked for again by j, so a link from each request to its object's next stands
// for all columns at once, in linear space. The matrix of some virtual nodes, which the paper finds
// by adding theirs, is this one read at their columns.
//
// A key with another size is another object. One larger than the cache misses and evicts nothing.
class CounterMatrix {
 public:
  static constexpr std::uint64_t kInfinite = UINT64_MAX;

  explicit CounterMatrix(std::span<const Sample> samples);

  std::uint64_t size(std::uint32_t request) const { return requests_[request].size; }
  // The first request for the same object.
  std::uint32_t object(std::uint32_t request) const { return requests_[request].first; }
  bool is_repeated(std::uint32_t request) const { return requests_[request].next != kNone; }

  // For each column j, A(i, j), where i is its object's previous request. LRU hits if that is no
  // more than the capacity. Takes time n log n.
  std::vector<std::uint64_t> stack_distances(Columns columns, std::uint64_t capacity) const;

  // Calls `on_miss(request)` where that distance is over the capacity, in linear time: the row at
  // which a column's counters pass the capacity only ever moves forward.
  template <typename OnMiss>
  void for_each_miss(Columns columns, std::uint64_t capacity, OnMiss on_miss) const {
    auto row = columns.begin();
    std::uint64_t counter = 0;  // A(*row, column)
    for (const std::uint32_t column : columns) {
      const Request& request = requests_[column];
      const bool fits = request.size <= capacity;
      if (fits && request.previous != kNone && request.previous >= *row) continue;
      on_miss(column);
      if (!fits) continue;
      for (counter += request.size; counter > capacity; ++row) {
        const Request& oldest = requests_[*row];
        if (oldest.next > column && oldest.size <= capacity) counter -= oldest.size;
      }
    }
  }

 private:
  static constexpr std::uint32_t kNone = UINT32_MAX;

  struct Request {
    std::uint64_t size;
    std::uint32_t first;
    std::uint32_t previous = kNone;
    std::uint32_t next = kNone;
  };

  std::vector<Request> requests_;
};

}  // namespace larder::ring
