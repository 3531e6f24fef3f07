#pragma once

#include <cmath>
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

// What a move would have saved on the sample, in bytes or in requests.
struct Saving {
  static constexpr double kDoubt = 2.5;  // standard errors
  // What a copy from a peer costs, where a fetch from the origin costs 1.
  static constexpr double kCopyPrice = 0.02;

  double misses = 0;    // negative for a loss
  double variance = 0;  // of that
  double copied = 0;    // at most this would pass from the old owner to the new

  // What is left beyond noise, once the move is paid for.
  double believed() const { return misses - kDoubt * std::sqrt(variance) - kCopyPrice * copied; }
};

struct Effect {
  Saving bytes;
  Saving requests;
};

// Weighs moves between two members, each in time linear in their requests.
class Appraisal {
 public:
  // `virtual_nodes` has that of each request. All must outlive this.
  Appraisal(const CounterMatrix& matrix, std::span<const std::uint32_t> virtual_nodes,
            const Holding& from, const Holding& to, double sampling_rate);

  Effect of_moving(std::uint32_t virtual_node);

 private:
  void count_misses(Columns columns, std::uint64_t capacity, std::vector<int>& by_object) const;

  const CounterMatrix& matrix_;
  std::span<const std::uint32_t> virtual_nodes_;
  const Holding& from_;
  const Holding& to_;
  double sampling_rate_;
  std::vector<std::uint32_t> objects_;  // of both members
  std::vector<int> misses_before_;      // by object
  // Scratch, kept to spare each move the allocations.
  std::vector<int> misses_after_;
  std::vector<std::uint32_t> kept_;
  std::vector<std::uint32_t> moved_;
  std::vector<std::uint32_t> joined_;
};

}  // namespace larder::ring
