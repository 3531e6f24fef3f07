#pragma once

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <cstdint>

#include "server/store/device.hpp"

namespace larder::store {

constexpr std::uint64_t blocks_for(std::uint64_t bytes) {
  return (bytes + kBlockSize - 1) / kBlockSize;
}

// A run of blocks.
struct Extent {
  std::uint32_t start = 0;
  std::uint32_t count = 0;

  static Extent at(std::uint64_t start, std::uint64_t count) {
    return {static_cast<std::uint32_t>(start), static_cast<std::uint32_t>(count)};
  }
  std::uint64_t end() const { return std::uint64_t{start} + count; }
  bool operator==(const Extent&) const = default;
};

// Where consecutive bytes lie on the device.
using Extents = absl::InlinedVector<Extent, 2>;

inline std::uint64_t block_count(const Extents& extents) {
  std::uint64_t count = 0;
  for (const Extent& extent : extents) count += extent.count;
  return count;
}

inline void extend(Extents& extents, Extent more) {
  if (!extents.empty() && extents.back().end() == more.start) {
    extents.back().count += more.count;
  } else {
    extents.push_back(more);
  }
}

inline void extend(Extents& extents, const Extents& more) {
  for (const Extent& extent : more) extend(extents, extent);
}

// At most `count` blocks, after the first `skip`.
inline Extents slice(const Extents& extents, std::uint64_t skip, std::uint64_t count = UINT64_MAX) {
  Extents part;
  for (const Extent& extent : extents) {
    if (count == 0) break;
    if (skip >= extent.count) {
      skip -= extent.count;
      continue;
    }
    const std::uint64_t taken = std::min(extent.count - skip, count);
    part.push_back(Extent::at(extent.start + skip, taken));
    count -= taken;
    skip = 0;
  }
  return part;
}

}  // namespace larder::store
