#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

#include "policies/entry.hpp"
#include "policies/random.hpp"

namespace larder::policies {

struct NoNote {};

// Evicted objects, oldest first, each with a note. Ghosts link by 32-bit index and chain in their
// own hash buckets, so one costs 28 to 32 bytes plus its note. The owner bounds the list by `trim`.
template <typename Note = NoNote>
class GhostList {
 public:
  bool empty() const { return count_ == 0; }
  std::uint64_t count() const { return count_; }
  // The ghosts' sizes, each counted as at most 4 GiB.
  std::uint64_t bytes() const { return bytes_; }
  std::uint64_t memory_bytes() const {
    return ghosts_.size() * sizeof(Ghost) + buckets_.size() * sizeof(Index);
  }

  // `key` should not be in the list already.
  void push(ObjectKey key, std::uint64_t size, const Note& note = {}) {
    if (count_ == buckets_.size()) double_buckets();
    const Index index = allocate();
    Index& bucket = bucket_of(key);
    const auto capped = static_cast<std::uint32_t>(std::min<std::uint64_t>(size, UINT32_MAX));
    ghosts_[index] = {key, capped, newest_, kNone, bucket, note};
    bucket = index;
    (newest_ != kNone ? ghosts_[newest_].newer : oldest_) = index;
    newest_ = index;
    ++count_;
    bytes_ += capped;
  }

  // Removes `key` and returns its note, if it is there.
  std::optional<Note> take(ObjectKey key) {
    if (empty()) return std::nullopt;
    for (Index* link = &bucket_of(key); *link != kNone; link = &ghosts_[*link].chain) {
      if (ghosts_[*link].key == key) return release(*link);
    }
    return std::nullopt;
  }

  void drop_oldest() {
    Index* link = &bucket_of(ghosts_[oldest_].key);
    while (*link != oldest_) link = &ghosts_[*link].chain;
    release(*link);
  }

  void trim(std::uint64_t most_bytes, std::uint64_t most_ghosts) {
    while (bytes_ > most_bytes || count_ > most_ghosts) drop_oldest();
  }

 private:
  using Index = std::uint32_t;
  static constexpr Index kNone = UINT32_MAX;

  struct Ghost {
    ObjectKey key;
    std::uint32_t size;
    Index older;
    Index newer;
    Index chain;  // The next in its bucket, or in the free list.
    [[no_unique_address]] Note note;
  };

  Index& bucket_of(ObjectKey key) { return buckets_[mix(key) & (buckets_.size() - 1)]; }

  Index allocate() {
    if (free_ == kNone) {
      ghosts_.emplace_back();
      return static_cast<Index>(ghosts_.size() - 1);
    }
    const Index index = free_;
    free_ = ghosts_[index].chain;
    return index;
  }

  // Frees the ghost that `link`, a link of its bucket, points to.
  Note release(Index& link) {
    const Index index = link;
    Ghost& ghost = ghosts_[index];
    link = ghost.chain;
    (ghost.older != kNone ? ghosts_[ghost.older].newer : oldest_) = ghost.newer;
    (ghost.newer != kNone ? ghosts_[ghost.newer].older : newest_) = ghost.older;
    ghost.chain = free_;
    free_ = index;
    --count_;
    bytes_ -= ghost.size;
    return ghost.note;
  }

  // Only a list at its longest yet gets here, so no ghost is free.
  void double_buckets() {
    buckets_.assign(std::max<std::size_t>(8, 2 * buckets_.size()), kNone);
    Index index = 0;
    for (Ghost& ghost : ghosts_) {
      Index& bucket = bucket_of(ghost.key);
      ghost.chain = bucket;
      bucket = index++;
    }
  }

  // A deque grows in small steps, where a vector would hold up to twice the memory.
  std::deque<Ghost> ghosts_;
  std::vector<Index> buckets_;
  Index oldest_ = kNone;
  Index newest_ = kNone;
  Index free_ = kNone;
  std::uint64_t count_ = 0;
  std::uint64_t bytes_ = 0;
};

// A bound on a list's length, for when tiny objects would fit its bytes by the million. The floor
// lets a cache of a few large objects remember many small ones.
constexpr std::uint64_t most_ghosts(std::uint64_t residents, std::uint64_t per_resident) {
  return std::max<std::uint64_t>(4096, residents * per_resident);
}

}  // namespace larder::policies
