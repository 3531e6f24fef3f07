#pragma once

#include <cstdint>

namespace larder::ring {

// SplitMix64's output function, for loops in which a call to hash64 would be most of the work.
// Every node must place arcs and sample keys alike, so this may never change.
constexpr std::uint64_t mix(std::uint64_t value) {
  value += 0x9e3779b97f4a7c15;
  value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
  value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
  return value ^ (value >> 31);
}

}  // namespace larder::ring
