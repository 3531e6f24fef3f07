#pragma once

#include <absl/container/flat_hash_map.h>

#include <array>
#include <cstdint>
#include <deque>
#include <utility>

#include "policies/ghost_list.hpp"

namespace larder::policies {

// A record for every resident, and for the other objects that were last heard of. Unlike a ghost,
// a record is updated by every request, and stays at one address until it is forgotten.
template <typename Record>
class History {
 public:
  // Besides the residents, it keeps `per_resident` records for each, or a few thousand if more.
  explicit History(std::uint64_t per_resident) : per_resident_(per_resident) {}

  std::uint64_t count() const { return count_; }
  std::uint64_t memory_bytes() const { return nodes_.size() * (sizeof(Node) + kIndexBytes); }

  void reserve(std::uint64_t records) {
    for (auto& shard : index_) shard.reserve(records / kShards);
  }

  // Of an object that is held.
  Record& at(ObjectKey key) { return find(key).record; }
  const Record& at(ObjectKey key) const { return find(key).record; }

  // For a request of an object that may be unknown. Call `trim` when done with the record.
  Record& touch(ObjectKey key) {
    Node& node = take_out(key);
    if (node.holds == 0) link_as_newest(node);
    return node.record;
  }

  // A resident's record is never forgotten.
  Record& hold(ObjectKey key) {
    Node& node = take_out(key);
    ++node.holds;
    ++held_;
    return node.record;
  }

  void release(ObjectKey key) {
    Node& node = find(key);
    --held_;
    if (--node.holds == 0) link_as_newest(node);
  }

  // Forgets the oldest records beyond the bound, a few in each call so that none is slow.
  template <typename OnForget>
  void trim(OnForget on_forget) {
    const std::uint64_t most = held_ + most_ghosts(held_, per_resident_);
    for (int i = 0; i < kMostPerTrim && count() > most; ++i) {
      Node& node = *oldest_;
      on_forget(node.record);
      unlink(node);
      index_[shard_of(node.key)].erase(node.key);
      --count_;
      node.newer = free_;
      free_ = &node;
    }
  }
  void trim() {
    trim([](const Record&) {});
  }

 private:
  // A slot and its control byte, in a table that is two thirds full on average.
  static constexpr std::uint64_t kIndexBytes = 26;
  static constexpr int kMostPerTrim = 16;
  // One table of millions would stop the host for a good part of a second whenever it rehashed.
  static constexpr std::size_t kShards = 256;

  struct Node {
    ObjectKey key = 0;
    Node* older = nullptr;
    Node* newer = nullptr;  // Or the next in the free list.
    std::uint32_t holds = 0;
    Record record{};
  };

  static std::size_t shard_of(ObjectKey key) { return mix(key) % kShards; }
  Node& find(ObjectKey key) const { return *index_[shard_of(key)].find(key)->second; }

  // The key's node, made if need be, and in no list.
  Node& take_out(ObjectKey key) {
    Node*& node = index_[shard_of(key)][key];
    if (node == nullptr) {
      node = free_ != nullptr ? std::exchange(free_, free_->newer) : &nodes_.emplace_back();
      *node = {.key = key};
      ++count_;
    } else if (node->holds == 0) {
      unlink(*node);
    }
    return *node;
  }

  void link_as_newest(Node& node) {
    node.older = newest_;
    node.newer = nullptr;
    (newest_ != nullptr ? newest_->newer : oldest_) = &node;
    newest_ = &node;
  }

  void unlink(Node& node) {
    (node.older != nullptr ? node.older->newer : oldest_) = node.newer;
    (node.newer != nullptr ? node.newer->older : newest_) = node.older;
  }

  std::uint64_t per_resident_;
  std::uint64_t held_ = 0;
  std::uint64_t count_ = 0;
  std::array<absl::flat_hash_map<ObjectKey, Node*>, kShards> index_;
  std::deque<Node> nodes_;
  Node* oldest_ = nullptr;
  Node* newest_ = nullptr;
  Node* free_ = nullptr;
};

}  // namespace larder::policies
