#pragma once

#include <array>

#include "policies/ghost_list.hpp"
#include "policies/heap.hpp"
#include "policies/parameters.hpp"

namespace larder::policies {

// O'Neil, O'Neil and Weikum, "The LRU-K Page Replacement Algorithm" (SIGMOD 1993). Evicts the
// object whose K-th last request is the oldest; those with fewer than K requests go first.
//
// There is no correlated reference period, and history is retained for one cache's worth of evicted
// bytes rather than for a set time. Uses only Entry::slot and Entry::queue.
class LruK : public Policy {
 public:
  LruK(const Context& context, Parameters& parameters);

  void on_hit(Entry& entry, const Access& access) override;
  bool admits(const Entry& newcomer, std::uint64_t shortfall, const Access& access) override;
  Entry& evict(const Access& access) override;
  void on_insert(Entry& entry, const Access& access) override;
  void on_remove(Entry& entry) override { heap_.remove(entry); }
  void on_resize(Entry& /*entry*/, std::uint64_t /*old_size*/) override {}
  void on_restore(Entry& entry, const Access& access) override;
  void start_walk() override { heap_.start_walk(); }
  bool walk(std::size_t steps, EntryVisitor visitor) override;
  void reserve(std::uint64_t residents) override { heap_.reserve(residents); }
  std::uint64_t memory_bytes() const override;

 protected:
  // Until its next hit, `entry` is evicted before any that is not demoted.
  void demote(Entry& entry);
  std::uint64_t residents() const { return heap_.count(); }

 private:
  static constexpr std::size_t kMostK = 4;
  // The ticks of the last K requests, oldest first. Zero stands for one that never came.
  using History = std::array<std::uint64_t, kMostK>;

  struct Rank {
    bool kept = true;
    History history{};
    auto operator<=>(const Rank&) const = default;
  };

  Rank with_request(Entry& entry, History history);

  std::uint64_t capacity_;
  std::size_t k_;
  std::uint64_t tick_ = 0;
  Heap<Rank> heap_;
  GhostList<History> ghosts_;
  History newcomer_history_{};
};

}  // namespace larder::policies
