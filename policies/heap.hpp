#pragma once

#include <cstdint>
#include <vector>

#include "policies/policy.hpp"
#include "policies/slot_walk.hpp"

namespace larder::policies {

// Residents by a rank that has operator<, the lowest on top. Uses Entry::slot.
template <typename Rank>
class Heap {
 public:
  bool empty() const { return nodes_.empty(); }
  std::uint64_t count() const { return nodes_.size(); }
  std::uint64_t memory_bytes() const { return nodes_.size() * sizeof(Node); }
  void reserve(std::uint64_t count) { nodes_.reserve(count); }

  Entry& top() const { return *nodes_.front().entry; }
  const Rank& rank(const Entry& entry) const { return nodes_[entry.slot].rank; }

  void push(Entry& entry, const Rank& rank) {
    nodes_.emplace_back();
    settle({rank, &entry}, nodes_.size() - 1);
  }

  void update(Entry& entry, const Rank& rank) { settle({rank, &entry}, entry.slot); }

  void remove(const Entry& entry) {
    const Node last = nodes_.back();
    nodes_.pop_back();
    if (last.entry != &entry) settle(last, entry.slot);
  }

  void start_walk() { walk_.start(nodes_.size()); }

  // `convert` gives the EvictionRank of a Rank.
  template <typename Convert>
  bool walk(std::size_t steps, Convert convert, EntryVisitor visitor) {
    return walk_.step(nodes_.size(), steps, [&](std::size_t slot) {
      visitor(*nodes_[slot].entry, convert(nodes_[slot].rank));
    });
  }

 private:
  struct Node {
    Rank rank;
    Entry* entry;
  };

  // Moves the hole up or down to where `node` belongs.
  void settle(const Node& node, std::size_t hole) {
    while (hole > 0 && node.rank < nodes_[(hole - 1) / 2].rank) {
      place(nodes_[(hole - 1) / 2], hole);
      hole = (hole - 1) / 2;
    }
    for (std::size_t child = 2 * hole + 1; child < nodes_.size(); child = 2 * hole + 1) {
      if (child + 1 < nodes_.size() && nodes_[child + 1].rank < nodes_[child].rank) ++child;
      if (!(nodes_[child].rank < node.rank)) break;
      place(nodes_[child], hole);
      hole = child;
    }
    place(node, hole);
  }

  void place(const Node& node, std::size_t index) {
    nodes_[index] = node;
    node.entry->slot = static_cast<std::uint32_t>(index);
  }

  std::vector<Node> nodes_;
  SlotWalk walk_;
};

}  // namespace larder::policies
