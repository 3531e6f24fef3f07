// Huang et al., "An Analysis of Facebook Photo Caching" (SOSP 2013). Four equal LRU segments: a hit
// climbs one, and what overflows a segment falls to the one below. What falls out of the lowest is
// evicted when the next object is stored, since a hit cannot evict.
//
// The paper leaves two things open, settled here as in libCacheSim: an object larger than a segment
// is refused, and a newcomer enters the lowest segment that has room.

#include "policies/queue.hpp"
#include "policies/registry.hpp"

namespace larder::policies {
namespace {

constexpr std::uint8_t kSegments = 4;

class S4Lru final : public MultiQueuePolicy<kSegments> {
 public:
  explicit S4Lru(std::uint64_t capacity)
      : segment_bytes_(std::max<std::uint64_t>(capacity / kSegments, 1)) {}

  void on_hit(Entry& entry, const Access& /*access*/) override {
    move(entry, std::min<std::uint8_t>(entry.queue + 1, kSegments - 1));
    spill_from(entry.queue);
  }

  bool admits(const Entry& newcomer, std::uint64_t /*shortfall*/,
              const Access& /*access*/) override {
    return newcomer.size <= segment_bytes_;
  }

  Entry& evict(const Access& /*access*/) override {
    return std::ranges::find(queues_, false, &Queue::empty)->pop_back();
  }

  bool has_surplus() const override { return spilled_ && queues_[0].bytes() > segment_bytes_; }

  void on_insert(Entry& entry, const Access& /*access*/) override {
    spilled_ = false;
    push(entry, first_with_room(0, entry.size));
  }

  void on_restore(Entry& entry, const Access& /*access*/) override {
    push(entry, first_with_room(std::min<std::uint8_t>(entry.queue, kSegments - 1), entry.size));
  }

 private:
  // The lowest segment when none from `first` up has room.
  std::uint8_t first_with_room(std::uint8_t first, std::uint64_t size) const {
    for (std::uint8_t segment = first; segment < kSegments; ++segment) {
      if (queues_[segment].bytes() + size <= segment_bytes_) return segment;
    }
    return 0;
  }

  void spill_from(std::uint8_t top) {
    for (std::uint8_t segment = top; segment > 0; --segment) {
      while (queues_[segment].bytes() > segment_bytes_) {
        move(*queues_[segment].back(), segment - 1);
        spilled_ = spilled_ || segment == 1;
      }
    }
  }

  std::uint64_t segment_bytes_;
  bool spilled_ = false;  // Into the lowest segment, since the last insertion.
};

}  // namespace

std::unique_ptr<Policy> make_s4lru(const Context& context, Parameters& /*parameters*/) {
  return std::make_unique<S4Lru>(context.capacity);
}

}  // namespace larder::policies
