#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <vector>

namespace larder::policies::forecast {

// An array that grows without moving what it holds, so that no request waits for a copy of
// millions of items.
template <typename Item, std::size_t PerChunk>
class Chunks {
 public:
  std::size_t size() const { return size_; }
  std::uint64_t memory_bytes() const { return chunks_.size() * sizeof(Chunk); }

  Item& operator[](std::size_t i) { return (*chunks_[i / PerChunk])[i % PerChunk]; }
  const Item& operator[](std::size_t i) const { return (*chunks_[i / PerChunk])[i % PerChunk]; }
  Item& back() { return (*this)[size_ - 1]; }

  Item& push_back(const Item& item) {
    if (size_ == chunks_.size() * PerChunk) chunks_.push_back(std::make_unique<Chunk>());
    return (*this)[size_++] = item;
  }

  // One chunk is kept spare, so that a size that hovers allocates nothing.
  void pop_back() {
    if (--size_ + 2 * PerChunk <= chunks_.size() * PerChunk) chunks_.pop_back();
  }

 private:
  using Chunk = std::array<Item, PerChunk>;

  std::vector<std::unique_ptr<Chunk>> chunks_;
  std::size_t size_ = 0;
};

}  // namespace larder::policies::forecast
