#include "policies/engine.hpp"

#include <algorithm>
#include <utility>

#include "policies/registry.hpp"

namespace larder::policies {

Engine::Engine(std::string_view spec, const Context& context)
    : spec_(spec), policy_(make_policy(spec, context)), capacity_(context.capacity) {}

bool Engine::offer(Entry& entry, const Access& access, OnEvicted on_evicted) {
  const std::uint64_t limit = room();
  if (entry.size > limit) return false;
  const std::uint64_t others = limit - entry.size;

  entry = {.key = entry.key, .size = entry.size};
  if (!policy_->admits(entry, used_ - std::min(used_, others), access)) return false;
  while (policy_->has_surplus()) evict_one(access, on_evicted);
  evict_down_to(others, access, on_evicted);
  policy_->on_insert(entry, access);
  used_ += entry.size;
  ++count_;
  return true;
}

void Engine::remove(Entry& entry) {
  policy_->on_remove(entry);
  used_ -= entry.size;
  --count_;
}

bool Engine::resize(Entry& entry, std::uint64_t size, const Access& access, OnEvicted on_evicted) {
  const std::uint64_t limit = room();
  if (size > limit) {
    remove(entry);
    ++evictions_;
    on_evicted(entry);
    return false;
  }
  const std::uint64_t old_size = std::exchange(entry.size, size);
  used_ += size - old_size;
  policy_->on_resize(entry, old_size);

  bool resident = true;
  evict_down_to(limit, access, [&](Entry& victim) {
    resident = resident && &victim != &entry;
    on_evicted(victim);
  });
  return resident;
}

bool Engine::restore(Entry& entry, const Access& access, OnEvicted on_evicted) {
  const std::uint64_t limit = room();
  if (entry.size > limit) return false;
  evict_down_to(limit - entry.size, access, on_evicted);

  entry.prev = entry.next = nullptr;
  entry.slot = 0;
  if (entry.insert_pos != InsertPos::lru) entry.insert_pos = InsertPos::mru;
  policy_->on_restore(entry, access);
  used_ += entry.size;
  ++count_;
  return true;
}

bool Engine::evict_one(const Access& access, OnEvicted on_evicted) {
  if (count_ == 0) return false;
  Entry& victim = policy_->evict(access);
  used_ -= victim.size;
  --count_;
  ++evictions_;
  on_evicted(victim);
  return true;
}

void Engine::set_aside(std::uint64_t bytes, const Access& access, OnEvicted on_evicted) {
  aside_ = bytes;
  evict_down_to(room(), access, on_evicted);
}

std::uint64_t Engine::room() const {
  return capacity_ - std::min(capacity_, aside_ + (charge_policy_memory_ ? policy_memory() : 0));
}

void Engine::evict_down_to(std::uint64_t bytes, const Access& access, OnEvicted on_evicted) {
  while (used_ > bytes) evict_one(access, on_evicted);
}

}  // namespace larder::policies
