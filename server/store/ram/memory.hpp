#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdint>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "server/store/chunk.hpp"
#include "server/store/device.hpp"

namespace larder::store {

// Counts the RAM that chunks and heads take. RamTier keeps the count under the limit.
class Memory {
 public:
  explicit Memory(std::uint64_t limit) : limit_(limit) {}

  std::uint64_t limit() const { return limit_; }
  std::uint64_t used() const { return used_.load(std::memory_order_relaxed); }
  bool has_room(std::uint64_t bytes) const { return used() + bytes <= limit_; }

 private:
  friend class Buffer;
  friend class Charge;

  struct Free {
    void operator()(char* bytes) const;
  };
  using Storage = std::unique_ptr<char, Free>;

  Storage allocate(std::size_t capacity);
  void release(Storage storage, std::size_t capacity);

  const std::uint64_t limit_;
  std::atomic<std::uint64_t> used_{0};
  // Whole chunks are pooled, because one thread's heap cannot reuse what another has freed.
  std::mutex mutex_;
  std::vector<Storage> spare_chunks_;
};

// Bytes that count as used for as long as this lives.
class Charge {
 public:
  Charge(Memory& memory, std::uint64_t bytes) : memory_(memory) { add(bytes); }
  ~Charge() { memory_.used_.fetch_sub(bytes_, std::memory_order_relaxed); }
  Charge(const Charge&) = delete;
  Charge& operator=(const Charge&) = delete;

  void add(std::uint64_t bytes) {
    bytes_ += bytes;
    memory_.used_.fetch_add(bytes, std::memory_order_relaxed);
  }
  Memory& memory() const { return memory_; }

 private:
  Memory& memory_;
  std::uint64_t bytes_ = 0;
};

// The only implementation of Chunk.
class Buffer final : public Chunk {
 public:
  // For the device. From kPaged on, jemalloc takes whole pages anyway.
  static constexpr bool is_aligned(std::size_t capacity) {
    return capacity >= kPaged || (capacity > 0 && capacity % kBlockSize == 0);
  }
  // What jemalloc takes for it: one of four sizes for each power of two, and from kPaged on a page
  // more. Then the buffer itself and its place in the RAM tier.
  static constexpr std::uint64_t cost(std::size_t capacity) {
    const std::uint64_t size =
        round_up(capacity, std::max<std::size_t>(16, std::bit_floor(capacity) / 4));
    return size + (size >= kPaged ? kBlockSize : 0) + 128;
  }

  Buffer(Memory& memory, std::size_t capacity);
  ~Buffer();

  void set_size(std::size_t size) { size_ = static_cast<std::uint32_t>(size); }
  std::span<char> span() { return {data_, capacity_}; }
  std::string_view view() const { return {data_, capacity_}; }

 private:
  static constexpr std::size_t kPaged = 16 * kKiB;

  Charge charge_;
  Memory::Storage storage_;
};

using BufferPtr = std::shared_ptr<Buffer>;

}  // namespace larder::store
