// Belady-Size, from Berger, Beckmann and Harchol-Balter, "Practical Bounds on Optimal Caching with
// Variable Object Sizes" (SIGMETRICS 2018): evicts the object whose size times the wait for its
// next request is the largest. That order changes with time, so it looks at a random sample.

#include "policies/queue.hpp"
#include "policies/registry.hpp"
#include "policies/residents.hpp"

namespace larder::policies {
namespace {

class BeladySize final : public Policy {
 public:
  BeladySize(const Context& context, Parameters& parameters)
      : samples_(parameters.whole_number("samples", 128, 1, 1 << 20)), random_(context.seed) {}

  void on_hit(Entry& entry, const Access& access) override {
    on_remove(entry);
    on_insert(entry, access);
  }

  bool admits(const Entry& /*newcomer*/, std::uint64_t /*shortfall*/,
              const Access& access) override {
    now_ = access.position;
    return true;
  }

  Entry& evict(const Access& /*access*/) override {
    if (!finished_.empty()) return finished_.pop_back();
    Entry& victim =
        awaited_.least_of_sample(samples_, random_, [&](const auto& row) { return worth(row); });
    awaited_.remove(victim);
    return victim;
  }

  void on_insert(Entry& entry, const Access& access) override {
    now_ = access.position;
    entry.queue = access.next_position == kNever ? kFinished : kAwaited;
    if (entry.queue == kFinished) {
      finished_.push_front(entry);
    } else {
      awaited_.add(entry, {access.next_position, static_cast<double>(entry.size)});
    }
  }

  void on_remove(Entry& entry) override {
    if (entry.queue == kFinished) {
      finished_.remove(entry);
    } else {
      awaited_.remove(entry);
    }
  }

  void on_resize(Entry& entry, std::uint64_t old_size) override {
    if (entry.queue == kFinished) {
      finished_.resized(entry, old_size);
    } else {
      awaited_[entry].size = static_cast<double>(entry.size);
    }
  }

  void on_restore(Entry& entry, const Access& access) override { on_insert(entry, access); }

  void start_walk() override {
    finished_.start_walk();
    awaited_.start_walk();
  }

  bool walk(std::size_t steps, EntryVisitor visitor) override {
    if (!finished_.is_walking()) {
      return awaited_.walk(steps, [&](const auto& row) { return worth(row); }, visitor);
    }
    finished_.walk(steps, visitor);
    return true;
  }

 private:
  static constexpr std::uint8_t kFinished = 0;
  static constexpr std::uint8_t kAwaited = 1;

  struct State {
    std::uint64_t next_position;
    double size;
  };

  double worth(const Residents<State>::Row& row) const {
    const auto wait = static_cast<std::int64_t>(row.state.next_position - now_);
    return -row.state.size * static_cast<double>(wait);
  }

  std::uint64_t samples_;
  Random random_;
  std::uint64_t now_ = 0;
  Queue finished_;  // Never requested again.
  Residents<State> awaited_;
};

}  // namespace

std::unique_ptr<Policy> make_belady_size(const Context& context, Parameters& parameters) {
  return std::make_unique<BeladySize>(context, parameters);
}

}  // namespace larder::policies
