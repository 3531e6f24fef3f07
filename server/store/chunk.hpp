#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <string_view>

#include "base/units.hpp"

namespace larder::store {

// Chunk i of a body is its bytes [i * kChunkSize, (i + 1) * kChunkSize).
inline constexpr std::uint64_t kChunkSize = 64 * kKiB;

constexpr std::uint64_t chunk_count(std::uint64_t body_size) {
  return (body_size + kChunkSize - 1) / kChunkSize;
}

// A buffer that counts against the store's RAM for as long as it lives. Its bytes never move.
//
// A fill writes into `data()` while others read the prefix that it has told them of; the chunk
// itself synchronises nothing. Writer::append fixes its size, and it is immutable from then on.
class Chunk {
 public:
  Chunk(const Chunk&) = delete;
  Chunk& operator=(const Chunk&) = delete;

  char* data() { return data_; }
  const char* data() const { return data_; }
  std::size_t capacity() const { return capacity_; }
  // Empty until the chunk is appended.
  std::string_view bytes() const { return {data_, size_}; }
  std::size_t size() const { return size_; }

  // True if a socket may be given the chunk's pages instead of a copy. The pages are then unmapped
  // when the chunk is freed, so that nothing overwrites them. Unmapping costs as much as a few
  // copies, so the first few calls on a chunk return false.
  bool try_zero_copy() const;

 protected:
  static constexpr std::uint8_t kCopiesBeforeZeroCopy = 4;

  Chunk() = default;
  ~Chunk() = default;

  char* data_ = nullptr;
  std::uint32_t capacity_ = 0;
  std::uint32_t size_ = 0;
  mutable std::atomic<std::uint8_t> sends_{0};  // Stops at the first zero-copy send.
};

using MutableChunkPtr = std::shared_ptr<Chunk>;
using ChunkPtr = std::shared_ptr<const Chunk>;

}  // namespace larder::store
