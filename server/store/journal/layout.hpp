#pragma once

#include <algorithm>
#include <cstdint>

#include "base/units.hpp"
#include "server/store/device.hpp"

namespace larder::store {

// How a store divides its blocks: two superblocks, the data, two journal regions.
class Layout {
 public:
  static constexpr std::uint64_t kDataStart = 2;
  static constexpr std::uint64_t kLeastRegionBlocks = 128;

  // A region holds the checkpoint of a store full of one-block objects, its marks, and some
  // journal. This size is part of the format.
  explicit constexpr Layout(std::uint64_t size)
      : Layout(size, size / kBlockSize / 46 + kLeastRegionBlocks) {}
  constexpr Layout(std::uint64_t size, std::uint64_t region_blocks)
      : blocks_(size / kBlockSize), region_blocks_(region_blocks) {}

  // With smaller regions, if they hold `max_objects` objects however fragmented.
  static constexpr Layout bounded(std::uint64_t size, std::uint64_t max_objects) {
    const Layout usual(size);
    // An object's entry; and for a block, an extent and its share of the marks.
    const std::uint64_t bytes = 100 * std::min(max_objects, usual.blocks_) + 10 * usual.blocks_;
    return {size, std::min(bytes / kBlockSize + kLeastRegionBlocks, usual.region_blocks_)};
  }

  constexpr std::uint64_t size() const { return blocks_ * kBlockSize; }
  constexpr std::uint64_t region_blocks() const { return region_blocks_; }
  constexpr std::uint64_t region_start(std::uint64_t region) const {
    return blocks_ - (2 - region) * region_blocks();
  }
  constexpr std::uint64_t data_end() const { return region_start(0); }
  constexpr std::uint64_t data_blocks() const { return data_end() - kDataStart; }
  // The share of a region that purge marks may take.
  constexpr std::uint64_t mark_bytes() const { return 256 * kKiB + 2 * blocks_; }
  // For fills that are not yet admitted, and victims whose blocks are not yet free.
  constexpr std::uint64_t slack() const { return std::max(2 * kMiB, blocks_ / 128 * kBlockSize); }
  // Fills that are not yet admitted reserve part of the slack. A full store evicts for the rest.
  constexpr std::uint64_t reservable_slack() const { return slack() * 3 / 4; }
  constexpr std::uint64_t max_reserved() const {
    return std::max(reservable_slack(), size() * 3 / 128);
  }
  constexpr std::uint64_t capacity() const { return data_blocks() * kBlockSize - slack(); }

  bool operator==(const Layout&) const = default;

 private:
  std::uint64_t blocks_;
  std::uint64_t region_blocks_;
};

}  // namespace larder::store
