#pragma once

#include <memory>
#include <span>
#include <vector>

#include "policies/engine.hpp"
#include "server/store/index/index.hpp"

namespace larder::store {

// The store's eviction engine, or two of them while the policy changes. It needs the store's lock.
//
// During a change, the residents move to the incoming engine a slice at a time, the next victim
// first. So victims come from the incoming engine, and newcomers join the current one and move
// last.
class Eviction {
 public:
  using EnginePtr = std::unique_ptr<policies::Engine>;
  enum class Side { incoming, current };

  // The most residents that are walked or moved in one hold of the store's lock.
  static constexpr std::size_t kSlice = 512;

  Eviction(Index& index, EnginePtr engine) : index_(index), current_(std::move(engine)) {}

  // ---- As for policies::Engine
  void hit(Inode& inode, const policies::Access& access) { holder_of(inode).hit(inode, access); }
  void miss(policies::ObjectKey key, std::uint64_t size, const policies::Access& access) {
    current_->miss(key, size, access);
  }
  bool offer(Inode& inode, const policies::Access& access, policies::OnEvicted on_evicted);
  bool restore(Inode& inode, const policies::Access& access, policies::OnEvicted on_evicted);
  bool resize(Inode& inode, std::uint64_t size, const policies::Access& access,
              policies::OnEvicted on_evicted);
  void remove(Inode& inode);
  bool evict_one(const policies::Access& access, policies::OnEvicted on_evicted);
  void set_aside(std::uint64_t bytes, const policies::Access& access,
                 policies::OnEvicted on_evicted);

  std::uint64_t capacity() const { return current_->capacity(); }
  std::uint64_t aside() const { return aside_; }
  std::uint64_t room() const { return capacity() - std::min(capacity(), aside_); }
  std::uint64_t used() const { return current_->used() + (incoming_ ? incoming_->used() : 0); }
  std::uint64_t count() const { return current_->count() + (incoming_ ? incoming_->count() : 0); }
  std::uint64_t evictions() const;
  std::uint64_t policy_memory() const;

  // Null if there is no incoming one. It is valid until the lock is released.
  policies::Engine* engine(Side side) {
    return (side == Side::incoming ? incoming_ : current_).get();
  }
  // The engine of the most recently configured policy.
  const policies::Engine& latest() const;

  // ---- A change of policy. An engine that is given back is slow to destroy: unlock first.
  // `engine` is empty. During another change it waits its turn, in place of any that was waiting.
  [[nodiscard]] EnginePtr begin_change(EnginePtr engine);
  bool is_changing() const { return incoming_ != nullptr; }
  // The residents that the latest policy does not hold yet.
  std::uint64_t left_to_move() const;
  // Skips the inodes that are free or have moved.
  void move(std::span<const InodeNumber> numbers, const policies::Access& access);
  // Ends the change and gives the old engine, unless more than a slice is left to move.
  [[nodiscard]] EnginePtr try_finish_change(const policies::Access& access);

 private:
  bool has_moved(const Inode& inode) const;
  policies::Engine& holder_of(const Inode& inode) {
    return has_moved(inode) ? *incoming_ : *current_;
  }
  bool evict_incoming(const policies::Access& access, policies::OnEvicted on_evicted);
  void make_room(std::uint64_t bytes, const policies::Access& access,
                 policies::OnEvicted on_evicted);

  Index& index_;
  EnginePtr current_;
  EnginePtr incoming_;
  EnginePtr waiting_;
  std::vector<bool> moved_;  // By inode number. Empty between changes.
  std::uint64_t aside_ = 0;
  std::uint64_t earlier_evictions_ = 0;
};

}  // namespace larder::store
