// Belady, "A Study of Replacement Algorithms for a Virtual-Storage Computer" (1966): evicts the
// object whose next request is the farthest away. It admits every object. With `bypass=true` it
// refuses one that would be the next victim, and no policy misses less on objects of one size.

#include "policies/heap.hpp"
#include "policies/registry.hpp"

namespace larder::policies {
namespace {

class Belady final : public Policy {
 public:
  explicit Belady(bool bypass) : bypass_(bypass) {}

  void on_hit(Entry& entry, const Access& access) override { heap_.update(entry, rank(access)); }

  bool admits(const Entry& /*newcomer*/, std::uint64_t shortfall, const Access& access) override {
    return !bypass_ || shortfall == 0 || rank(access) > heap_.rank(heap_.top());
  }

  Entry& evict(const Access& /*access*/) override {
    Entry& victim = heap_.top();
    heap_.remove(victim);
    return victim;
  }

  void on_insert(Entry& entry, const Access& access) override { heap_.push(entry, rank(access)); }
  void on_remove(Entry& entry) override { heap_.remove(entry); }
  void on_resize(Entry& /*entry*/, std::uint64_t /*old_size*/) override {}
  void on_restore(Entry& entry, const Access& access) override { on_insert(entry, access); }
  void start_walk() override { heap_.start_walk(); }
  bool walk(std::size_t steps, EntryVisitor visitor) override {
    const auto convert = [](std::uint64_t rank) {
      return EvictionRank{-static_cast<double>(kNever - rank)};
    };
    return heap_.walk(steps, convert, visitor);
  }

 private:
  static std::uint64_t rank(const Access& access) { return kNever - access.next_position; }

  bool bypass_;
  Heap<std::uint64_t> heap_;
};

}  // namespace

std::unique_ptr<Policy> make_belady(const Context& /*context*/, Parameters& parameters) {
  return std::make_unique<Belady>(parameters.flag("bypass", false));
}

}  // namespace larder::policies
