// Zhang et al., "SIEVE is Simpler than LRU" (NSDI 2024). A hand walks from old objects to new,
// sparing in place those that were hit since it last passed.

#include "policies/queue.hpp"
#include "policies/registry.hpp"

namespace larder::policies {
namespace {

class Sieve final : public QueuePolicy {
 public:
  void on_hit(Entry& entry, const Access& /*access*/) override { entry.hits = 1; }

  Entry& evict(const Access& /*access*/) override {
    for (;; hand_ = hand_->prev) {
      if (hand_ == nullptr) hand_ = queue_.back();
      if (hand_->hits == 0) break;
      hand_->hits = 0;
    }
    Entry& victim = *hand_;
    on_remove(victim);
    return victim;
  }

  void on_remove(Entry& entry) override {
    if (hand_ == &entry) hand_ = entry.prev;
    queue_.remove(entry);
  }

  void start_walk() override { queue_.start_walk(hand_); }

 private:
  Entry* hand_ = nullptr;  // Null when it starts again from the back.
};

}  // namespace

std::unique_ptr<Policy> make_sieve(const Context& /*context*/, Parameters& /*parameters*/) {
  return std::make_unique<Sieve>();
}

}  // namespace larder::policies
