#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "policies/policy.hpp"

namespace larder::policies {

// Told of each victim once the engine has let go of it. It may destroy the entry, but must not
// call the engine.
using OnEvicted = absl::FunctionRef<void(Entry&)>;

// The admit-and-evict loop and the size accounting, for the node and the simulator alike.
//
// Not thread-safe: the host locks. The host owns the entries and finds them by key; no two
// residents should share one. Destroying the engine touches no entry.
//
// Report each request once: by `hit`, by `miss`, or by `admit`, which is `miss` and then `offer`.
class Engine {
 public:
  // `spec` is "name" or "name:key=value:key=value". Throws UserError.
  Engine(std::string_view spec, const Context& context);

  void hit(Entry& entry, const Access& access) { policy_->on_hit(entry, access); }

  // A request for an object that is not resident: one that the host will not store, or will offer
  // when it has arrived, or is fetching already. `size` is zero when it is not known.
  void miss(ObjectKey key, std::uint64_t size, const Access& access) {
    policy_->on_miss(key, size, access);
  }

  // Makes `entry` resident, evicting as needed. False, with nothing evicted, when the policy
  // refuses it or it is larger than the capacity.
  bool offer(Entry& entry, const Access& access, OnEvicted on_evicted);

  bool admit(Entry& entry, const Access& access, OnEvicted on_evicted) {
    miss(entry.key, entry.size, access);
    return offer(entry, access, on_evicted);
  }

  // For a purge, an expiry or an aborted fill. Not an eviction: it leaves no history.
  void remove(Entry& entry);

  // Changes a resident's size, evicting as needed. False when `entry` itself was a victim, and so
  // was passed to `on_evicted`; one that outgrows the capacity is the only victim.
  bool resize(Entry& entry, std::uint64_t size, const Access& access, OnEvicted on_evicted);

  // Brings back a resident of an earlier run or another engine, with its saved fields. Call it in
  // the order of eviction, so that a smaller cache keeps the best. False, with nothing evicted,
  // when `entry` is larger than the capacity.
  bool restore(Entry& entry, const Access& access, OnEvicted on_evicted);

  // Evicts the policy's next victim, for a host that is short of something other than bytes.
  // False when there are no residents.
  bool evict_one(const Access& access, OnEvicted on_evicted);

  // As for Policy. The visitor must not change the engine or the entries. EvictionOrder sorts what
  // it is told.
  void start_walk() { policy_->start_walk(); }
  bool walk(std::size_t steps, EntryVisitor visitor) { return policy_->walk(steps, visitor); }
  void reserve(std::uint64_t residents) { policy_->reserve(residents); }

  // From now on, keeps this much of the capacity empty for the host, evicting as needed.
  void set_aside(std::uint64_t bytes, const Access& access, OnEvicted on_evicted);

  // From now on, the policy's own memory takes room from the objects.
  void charge_policy_memory() { charge_policy_memory_ = true; }

  const std::string& spec() const { return spec_; }
  std::uint64_t capacity() const { return capacity_; }
  // What the residents may take now.
  std::uint64_t room() const;
  std::uint64_t aside() const { return aside_; }
  std::uint64_t used() const { return used_; }
  std::uint64_t count() const { return count_; }
  std::uint64_t evictions() const { return evictions_; }
  std::uint64_t policy_memory() const { return policy_->memory_bytes(); }
  std::vector<Gauge> gauges() const { return policy_->gauges(); }

 private:
  void evict_down_to(std::uint64_t bytes, const Access& access, OnEvicted on_evicted);

  std::string spec_;
  std::unique_ptr<Policy> policy_;
  std::uint64_t capacity_;
  std::uint64_t aside_ = 0;
  std::uint64_t used_ = 0;
  std::uint64_t count_ = 0;
  std::uint64_t evictions_ = 0;
  bool charge_policy_memory_ = false;
};

}  // namespace larder::policies
