#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>

namespace larder::ml {

// A feature as trees see it: one byte on a logarithmic scale, eight steps to each doubling, from 0
// to about 2^32. Trees need only the order of values, and bytes make histories and samples small
// and let one instruction test 32 objects.
using Code = std::uint8_t;

// For a value that does not exist, such as a gap before the first request. Above every other code.
inline constexpr Code kAbsent = 255;

namespace detail {
// A float's exponent and top three mantissa bits are such a scale already.
inline constexpr int kCodeShift = 20;
inline constexpr std::uint32_t kOneBits = std::bit_cast<std::uint32_t>(1.0F);
}  // namespace detail

// `value` is not negative.
constexpr Code encode(float value) {
  const std::uint32_t above_one = std::bit_cast<std::uint32_t>(value + 1) - detail::kOneBits;
  return static_cast<Code>(std::min<std::uint32_t>(above_one >> detail::kCodeShift, kAbsent - 1));
}

constexpr Code encode(std::uint64_t value) {
  return encode(static_cast<float>(value));
}

// The least value that has this code.
constexpr float decode(Code code) {
  return std::bit_cast<float>((std::uint32_t{code} << detail::kCodeShift) + detail::kOneBits) - 1;
}

}  // namespace larder::ml
