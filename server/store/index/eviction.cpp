#include "server/store/index/eviction.hpp"

#include "base/error.hpp"
#include "policies/eviction_order.hpp"

namespace larder::store {
namespace {

using policies::Access;
using policies::OnEvicted;

// Either engine has room for whatever the other holds.
void expect_no_victim(policies::Entry& /*victim*/) {
  LARDER_INVARIANT(false);
}

}  // namespace

bool Eviction::has_moved(const Inode& inode) const {
  const InodeNumber number = index_.number_of(inode);
  return number < moved_.size() && moved_[number];
}

bool Eviction::evict_incoming(const Access& access, OnEvicted on_evicted) {
  return incoming_ && incoming_->evict_one(access, [&](policies::Entry& victim) {
    moved_[index_.number_of(static_cast<Inode&>(victim))] = false;
    on_evicted(victim);
  });
}

// The current engine then evicts only if the incoming one has run out of victims.
void Eviction::make_room(std::uint64_t bytes, const Access& access, OnEvicted on_evicted) {
  if (!incoming_) return;
  while (used() + bytes > room() && evict_incoming(access, on_evicted)) continue;
  current_->set_aside(aside_ + incoming_->used(), access, on_evicted);
}

bool Eviction::offer(Inode& inode, const Access& access, OnEvicted on_evicted) {
  if (inode.size > room()) return false;
  make_room(inode.size, access, on_evicted);
  return current_->offer(inode, access, on_evicted);
}

bool Eviction::restore(Inode& inode, const Access& access, OnEvicted on_evicted) {
  if (inode.size > room()) return false;
  make_room(inode.size, access, on_evicted);
  return current_->restore(inode, access, on_evicted);
}

bool Eviction::resize(Inode& inode, std::uint64_t size, const Access& access,
                      OnEvicted on_evicted) {
  // The incoming engine may hold too little else to make room for it.
  if (has_moved(inode)) {
    remove(inode);
    restore(inode, access, expect_no_victim);
  }
  if (size <= room()) make_room(size - std::min(size, inode.size), access, on_evicted);
  return current_->resize(inode, size, access, on_evicted);
}

void Eviction::remove(Inode& inode) {
  if (!has_moved(inode)) return current_->remove(inode);
  moved_[index_.number_of(inode)] = false;
  incoming_->remove(inode);
}

bool Eviction::evict_one(const Access& access, OnEvicted on_evicted) {
  return evict_incoming(access, on_evicted) || current_->evict_one(access, on_evicted);
}

void Eviction::set_aside(std::uint64_t bytes, const Access& access, OnEvicted on_evicted) {
  aside_ = bytes;
  if (incoming_) return make_room(0, access, on_evicted);
  current_->set_aside(bytes, access, on_evicted);
}

std::uint64_t Eviction::evictions() const {
  return earlier_evictions_ + current_->evictions() + (incoming_ ? incoming_->evictions() : 0);
}

std::uint64_t Eviction::policy_memory() const {
  return current_->policy_memory() + (incoming_ ? incoming_->policy_memory() : 0);
}

const policies::Engine& Eviction::latest() const {
  if (waiting_) return *waiting_;
  return incoming_ ? *incoming_ : *current_;
}

Eviction::EnginePtr Eviction::begin_change(EnginePtr engine) {
  return std::exchange(incoming_ ? waiting_ : incoming_, std::move(engine));
}

std::uint64_t Eviction::left_to_move() const {
  return count() - latest().count();
}

void Eviction::move(std::span<const InodeNumber> numbers, const Access& access) {
  moved_.resize(index_.end());
  for (const InodeNumber number : numbers) {
    Inode& inode = index_[number];
    if (inode.state == Inode::State::free || moved_[number]) continue;
    current_->remove(inode);
    incoming_->restore(inode, access, expect_no_victim);
    moved_[number] = true;
  }
}

Eviction::EnginePtr Eviction::try_finish_change(const Access& access) {
  if (!incoming_ || current_->count() > kSlice) return nullptr;
  policies::EvictionOrder<InodeNumber> order;
  const auto add = [&](const policies::Entry& entry, std::optional<policies::EvictionRank> rank) {
    order.add(index_.number_of(static_cast<const Inode&>(entry)), rank);
  };
  current_->start_walk();
  while (current_->walk(kSlice, add)) continue;
  std::vector<InodeNumber> rest;
  while (const auto number = order.take()) rest.push_back(*number);
  move(rest, access);
  LARDER_INVARIANT(current_->count() == 0);

  earlier_evictions_ += current_->evictions();
  incoming_->set_aside(aside_, access, expect_no_victim);
  moved_ = std::vector<bool>();
  return std::exchange(current_, std::exchange(incoming_, std::move(waiting_)));
}

}  // namespace larder::store
