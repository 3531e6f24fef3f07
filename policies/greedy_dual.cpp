// Two policies that rank by an inflation value plus the requests since admission. The inflation is
// the last victim's rank, so that past popularity fades.
//
// GDSF divides the requests by the size: Cherkasova, "Improving WWW Proxies Performance with
// Greedy-Dual-Size-Frequency Caching Policy" (1998), with every miss costing one.
// LFUDA does not: Arlitt et al., "Evaluating Content Management Techniques for Web Proxy Caches"
// (2000). Both admit every object, as Squid's do.

#include <tuple>

#include "policies/heap.hpp"
#include "policies/registry.hpp"

namespace larder::policies {
namespace {

class GreedyDual final : public Policy {
 public:
  explicit GreedyDual(bool per_byte) : per_byte_(per_byte) {}

  void on_hit(Entry& entry, const Access& /*access*/) override {
    if (entry.hits < UINT8_MAX) ++entry.hits;
    heap_.update(entry, rank(entry, heap_.rank(entry).requests + 1));
  }

  Entry& evict(const Access& /*access*/) override {
    Entry& victim = heap_.top();
    inflation_ = heap_.rank(victim).priority;
    heap_.remove(victim);
    return victim;
  }

  void on_insert(Entry& entry, const Access& /*access*/) override {
    heap_.push(entry, rank(entry, 1));
  }
  void on_remove(Entry& entry) override { heap_.remove(entry); }
  void on_resize(Entry& entry, std::uint64_t /*old_size*/) override {
    heap_.update(entry, rank(entry, heap_.rank(entry).requests));
  }
  void on_restore(Entry& entry, const Access& /*access*/) override {
    heap_.push(entry, rank(entry, entry.hits + 1));
  }
  void start_walk() override { heap_.start_walk(); }
  bool walk(std::size_t steps, EntryVisitor visitor) override {
    const auto convert = [](const Rank& rank) {
      return EvictionRank{rank.priority, static_cast<std::uint32_t>(rank.tick)};
    };
    return heap_.walk(steps, convert, visitor);
  }
  void reserve(std::uint64_t residents) override { heap_.reserve(residents); }
  std::uint64_t memory_bytes() const override { return heap_.memory_bytes(); }

 private:
  struct Rank {
    double priority;
    std::uint64_t tick;
    std::uint64_t requests;

    bool operator<(const Rank& other) const {
      return std::tie(priority, tick) < std::tie(other.priority, other.tick);
    }
  };

  Rank rank(const Entry& entry, std::uint64_t requests) {
    const auto divisor = per_byte_ ? std::max<std::uint64_t>(entry.size, 1) : 1;
    return {inflation_ + static_cast<double>(requests) / static_cast<double>(divisor), ++tick_,
            requests};
  }

  bool per_byte_;
  double inflation_ = 0;
  std::uint64_t tick_ = 0;
  Heap<Rank> heap_;
};

}  // namespace

std::unique_ptr<Policy> make_gdsf(const Context& /*context*/, Parameters& /*parameters*/) {
  return std::make_unique<GreedyDual>(/*per_byte=*/true);
}

std::unique_ptr<Policy> make_lfuda(const Context& /*context*/, Parameters& /*parameters*/) {
  return std::make_unique<GreedyDual>(/*per_byte=*/false);
}

}  // namespace larder::policies
