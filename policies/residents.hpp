#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "policies/policy.hpp"
#include "policies/random.hpp"
#include "policies/slot_walk.hpp"

namespace larder::policies {

// A policy's own state for each resident, packed so that it can be sampled. Uses Entry::slot.
// Adding and removing invalidate references to rows.
template <typename State>
class Residents {
 public:
  struct Row {
    Entry* entry;
    State state;
  };

  bool empty() const { return rows_.empty(); }
  std::uint64_t count() const { return rows_.size(); }
  std::uint64_t memory_bytes() const { return rows_.size() * sizeof(Row); }
  void reserve(std::uint64_t count) { rows_.reserve(count); }

  State& operator[](const Entry& entry) { return rows_[entry.slot].state; }
  const State& operator[](const Entry& entry) const { return rows_[entry.slot].state; }
  const Row& sample(Random& random) const { return rows_[random.below(rows_.size())]; }

  void add(Entry& entry, State state) {
    entry.slot = static_cast<std::uint32_t>(rows_.size());
    rows_.push_back({&entry, std::move(state)});
  }

  void remove(const Entry& entry) {
    const std::uint32_t slot = entry.slot;
    if (slot + 1 != rows_.size()) {
      rows_[slot] = std::move(rows_.back());
      rows_[slot].entry->slot = slot;
    }
    rows_.pop_back();
  }

  // The resident of least `worth(row)` among `samples` random ones, or among all if there are
  // no more than that.
  template <typename Worth>
  Entry& least_of_sample(std::uint64_t samples, Random& random, Worth worth) const {
    const bool all = rows_.size() <= samples;
    const Row* least = all ? &rows_.front() : &sample(random);
    auto least_worth = worth(*least);
    for (std::uint64_t i = 1; i < std::min(samples, count()); ++i) {
      const Row& row = all ? rows_[i] : sample(random);
      if (const auto value = worth(row); value < least_worth) {
        least = &row;
        least_worth = value;
      }
    }
    return *least->entry;
  }

  void start_walk() { walk_.start(rows_.size()); }

  template <typename Worth>
  bool walk(std::size_t steps, Worth worth, EntryVisitor visitor) {
    return walk_.step(rows_.size(), steps, [&](std::size_t slot) {
      const Row& row = rows_[slot];
      visitor(*row.entry, EvictionRank{worth(row), static_cast<std::uint32_t>(slot)});
    });
  }

 private:
  std::vector<Row> rows_;
  SlotWalk walk_;
};

}  // namespace larder::policies
