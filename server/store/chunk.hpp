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

  // Asks to give a socket the chunk's pages instead of a copy. If so, they are unmapped when the
  // chunk is freed, and never written to again. That costs as much as a few copies, so only a chunk
  // that has been asked for several times agrees.
  bool try_zero_copy() const;

 protected:
  static constexpr std::uint8_t kAsksBeforeLending = 4;

  Chunk() = default;
  ~Chunk() = default;

  char* data_ = nullptr;
  std::uint32_t capacity_ = 0;
  std::uint32_t size_ = 0;
  mutable std::atomic<std::uint8_t> asks_{0};  // It stops counting once the chunk is lent.
};

using MutableChunkPtr = std::shared_ptr<Chunk>;
using ChunkPtr = std::shared_ptr<const Chunk>;

}  // namespace larder::store
