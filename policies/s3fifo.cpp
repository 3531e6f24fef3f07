// Yang et al., "FIFO Queues are All You Need for Cache Eviction" (SOSP 2023). Newcomers prove
// themselves in a small queue, and the main queue gives a round for each hit, up to three.
//
// Two rules are from its authors' simulator rather than the paper: an object that would fill the
// small queue is refused, and until the first eviction the small queue overflows into the main one.

#include "policies/ghost_list.hpp"
#include "policies/queue.hpp"
#include "policies/registry.hpp"

namespace larder::policies {
namespace {

class S3Fifo final : public MultiQueuePolicy<2> {
 public:
  S3Fifo(const Context& context, Parameters& parameters)
      : small_bytes_(share_of(context.capacity, parameters.number("small", 0.1, 0.001, 0.9))),
        main_bytes_(context.capacity - small_bytes_),
        hits_to_promote_(parameters.whole_number("promote", 2, 1, kMostHits)) {}

  void on_hit(Entry& entry, const Access& /*access*/) override {
    if (entry.hits < kMostHits) ++entry.hits;
  }

  bool admits(const Entry& newcomer, std::uint64_t /*shortfall*/,
              const Access& /*access*/) override {
    returning_ = ghosts_.take(newcomer.key).has_value();
    // A cache of a few one-byte slots must still store something.
    return newcomer.size <= std::max<std::uint64_t>(small_bytes_, 1);
  }

  Entry& evict(const Access& /*access*/) override {
    has_evicted_ = true;
    for (;;) {
      const bool from_main = queues_[kMain].bytes() > main_bytes_ || queues_[kSmall].empty();
      if (from_main) return evict_main();
      if (Entry* victim = evict_small()) return *victim;
    }
  }

  void on_insert(Entry& entry, const Access& /*access*/) override {
    const bool overflows = !has_evicted_ && queues_[kSmall].bytes() >= small_bytes_;
    push(entry, returning_ || overflows ? kMain : kSmall);
  }

  void on_restore(Entry& entry, const Access& access) override {
    entry.hits = std::min(entry.hits, kMostHits);
    if (queues_[kSmall].bytes() >= small_bytes_) entry.queue = kMain;
    MultiQueuePolicy::on_restore(entry, access);
  }

  std::uint64_t memory_bytes() const override { return ghosts_.memory_bytes(); }

 private:
  static constexpr std::uint8_t kSmall = 0;
  static constexpr std::uint8_t kMain = 1;
  static constexpr std::uint8_t kMostHits = 3;

  // Null when every object of the small queue has earned its promotion.
  Entry* evict_small() {
    while (!queues_[kSmall].empty()) {
      Entry& entry = queues_[kSmall].pop_back();
      if (entry.hits < hits_to_promote_) {
        ghosts_.push(entry.key, entry.size);
        ghosts_.trim(main_bytes_, most_ghosts(residents(), 2));
        return &entry;
      }
      entry.hits = 0;
      push(entry, kMain);
    }
    return nullptr;
  }

  Entry& evict_main() {
    for (;;) {
      Entry& entry = queues_[kMain].pop_back();
      if (entry.hits == 0) return entry;
      --entry.hits;
      push(entry, kMain);
    }
  }

  std::uint64_t small_bytes_;
  std::uint64_t main_bytes_;
  std::uint64_t hits_to_promote_;
  GhostList<> ghosts_;
  bool returning_ = false;
  bool has_evicted_ = false;
};

}  // namespace

std::unique_ptr<Policy> make_s3fifo(const Context& context, Parameters& parameters) {
  return std::make_unique<S3Fifo>(context, parameters);
}

}  // namespace larder::policies
