#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "policies/policy.hpp"

namespace larder::policies {

// Residents by a rank that has operator<, the lowest on top. Uses Entry::slot.
template <typename Rank>
class Heap {
 public:
  bool empty() const { return nodes_.empty(); }
  std::uint64_t count() const { return nodes_.size(); }
  std::uint64_t memory_bytes() const { return nodes_.size() * sizeof(Node); }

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

  void visit_ascending(EntryVisitor visitor) const {
    auto sorted = nodes_;
    std::sort(sorted.begin(), sorted.end(),
              [](const Node& a, const Node& b) { return a.rank < b.rank; });
    for (const Node& node : sorted) visitor(*node.entry);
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
};

}  // namespace larder::policies
