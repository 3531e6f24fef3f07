#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>

namespace larder::sim {

// Cuts the whole numbers into steps, 2^kBits to each doubling. Small numbers have a step each.
template <int kBits>
struct LogScale {
  static constexpr std::size_t kSteps = std::size_t{65 - kBits} << kBits;

  static constexpr std::size_t step_of(std::uint64_t value) {
    const int shift = std::max(static_cast<int>(std::bit_width(value)) - kBits - 1, 0);
    return (static_cast<std::size_t>(shift) << kBits) + (value >> shift);
  }

  static constexpr std::uint64_t start_of(std::size_t step) {
    const std::size_t shift = std::max<std::size_t>(step >> kBits, 1) - 1;
    return (step - (shift << kBits)) << shift;
  }
};

}  // namespace larder::sim
