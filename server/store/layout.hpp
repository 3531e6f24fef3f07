#pragma once

#include <algorithm>
#include <cstdint>

#include "base/units.hpp"
#include "server/store/device.hpp"

namespace larder::store {

// How a store of a given size divides its blocks: two superblocks, the data, two journal regions.
// This is part of the format.
class Layout {
 public:
  static constexpr std::uint64_t kDataStart = 2;

  explicit constexpr Layout(std::uint64_t size) : blocks_(size / kBlockSize) {}

  constexpr std::uint64_t size() const { return blocks_ * kBlockSize; }
  // Enough for the checkpoint of a store full of one-block objects, its marks, and some journal.
  constexpr std::uint64_t region_blocks() const { return blocks_ / 46 + 128; }
  constexpr std::uint64_t region_start(std::uint64_t region) const {
    return blocks_ - (2 - region) * region_blocks();
  }
  constexpr std::uint64_t data_end() const { return region_start(0); }
  constexpr std::uint64_t data_blocks() const { return data_end() - kDataStart; }
  // The share of a region that purge marks may take.
  constexpr std::uint64_t mark_bytes() const { return 256 * kKiB + 2 * blocks_; }
  // For fills that are not yet admitted, and victims whose blocks are not yet free.
  constexpr std::uint64_t slack() const { return std::max(2 * kMiB, blocks_ / 32 * kBlockSize); }
  constexpr std::uint64_t capacity() const { return data_blocks() * kBlockSize - slack(); }

 private:
  std::uint64_t blocks_;
};

}  // namespace larder::store
