#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include <cstdint>
#include <mutex>
#include <utility>

#include "server/store/write/extents.hpp"

namespace larder::store {

// The free blocks. Thread-safe, and it takes no other lock.
class Allocator {
 public:
  // Adds `count` blocks to `extents`: right after its last if they are free, else the run that fits
  // best, else the longest runs. False, with nothing taken, only when too few are free.
  bool allocate(std::uint64_t count, Extents& extents);
  void release(const Extents& extents);
  std::uint64_t free_blocks() const;

 private:
  void add(Extent run);
  void drop(Extent run);
  Extent choose(std::uint64_t count, const Extents& extents) const;

  mutable std::mutex mutex_;
  absl::btree_map<std::uint32_t, std::uint32_t> count_by_start_;
  absl::btree_set<std::pair<std::uint32_t, std::uint32_t>> by_count_;
  std::uint64_t free_ = 0;
};

// Keeps blocks from reuse, and frees them when it is destroyed. A removed object's pin is shared by
// its readers, and by the flusher until the removal is durable.
class ExtentPin {
 public:
  ExtentPin(Allocator& allocator, Extents extents)
      : allocator_(allocator), extents_(std::move(extents)) {}
  ~ExtentPin() { allocator_.release(extents_); }
  ExtentPin(const ExtentPin&) = delete;
  ExtentPin& operator=(const ExtentPin&) = delete;

  std::uint64_t bytes() const { return block_count(extents_) * kBlockSize; }

 private:
  Allocator& allocator_;
  Extents extents_;
};

}  // namespace larder::store
