#pragma once

#include <cstdint>

#include "base/units.hpp"

// Shared by the store, the configuration and the simulator's report.
namespace larder {

inline constexpr std::uint64_t kMinStoreSize = 32 * kMiB;
inline constexpr std::uint64_t kMaxStoreSize = 16 * kTiB;
inline constexpr std::uint64_t kMaxObjectSize = 64 * kGiB;

// A size of store that leaves the policy at least this much, beside the journal and the slack.
constexpr std::uint64_t store_size_for(std::uint64_t capacity) {
  return capacity + capacity / 18 + 3 * kMiB;
}

}  // namespace larder
