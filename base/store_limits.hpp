#pragma once

#include <cstdint>

#include "base/units.hpp"

// Shared by the store, the configuration and the simulator's report.
namespace larder {

inline constexpr std::uint64_t kMinStoreSize = 32 * kMiB;
inline constexpr std::uint64_t kMaxStoreSize = 16 * kTiB;
inline constexpr std::uint64_t kMaxObjectSize = 64 * kGiB;

}  // namespace larder
