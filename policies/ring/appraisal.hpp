#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "policies/ring/counter_matrix.hpp"

namespace larder::ring {

// One member's part of the sample.
struct Holding {
  std::vector<std::uint32_t> columns;
  std::uint64_t capacity = 0;  // shrunk by the sampling rate
};

// What a move would have done to the sample, in bytes or in requests.
struct Effect {
  double saved = 0;   // misses, so negative for a loss
  double noise = 0;   // the standard error of that, taking objects as independent
  double copied = 0;  // at most this would pass from the old owner to the new
};

// Weighs moves between two members, each in time linear in their requests.
class Appraisal {
 public:
  // `virtual_nodes` has that of each request. All must outlive this.
  Appraisal(const CounterMatrix& matrix, std::span<const std::uint32_t> virtual_nodes,
            const Holding& from, const Holding& to, bool by_bytes);

  Effect of_moving(std::uint32_t virtual_node);

 private:
  double weight(std::uint32_t request) const {
    return by_bytes_ ? static_cast<double>(matrix_.size(request)) : 1;
  }
  void count_misses(Columns columns, std::uint64_t capacity, std::vector<int>& by_object) const;

  const CounterMatrix& matrix_;
  std::span<const std::uint32_t> virtual_nodes_;
  const Holding& from_;
  const Holding& to_;
  bool by_bytes_;
  std::vector<std::uint32_t> objects_;  // of both members
  std::vector<int> misses_before_;      // by object
  // Scratch, kept to spare each move the allocations.
  std::vector<int> misses_after_;
  std::vector<std::uint32_t> kept_;
  std::vector<std::uint32_t> moved_;
  std::vector<std::uint32_t> joined_;
};

}  // namespace larder::ring
