#include "server/cache/hit_for_miss.hpp"

#include "base/hash.hpp"

namespace larder::cache {
namespace {

constexpr Duration kLifetime = std::chrono::minutes(2);

bool keeps_requests_from_waiting(const MissHint& hint) {
  return hint.private_for != MissHint::PrivateFor::nobody || hint.unsliceable;
}

}  // namespace

MissHint HitForMissTable::find(std::string_view key) {
  const std::uint64_t hash = hash64(key);
  const std::lock_guard lock(mutex_for(hash));
  const auto holds = [&](const Slot& slot) {
    return slot.key_hash == hash && clock_.monotonic() < slot.until;
  };
  const Slot& other = hints_[hash % kSlots];
  const Slot& hit_for_miss = hit_for_miss_[hash % kSlots];
  if (!holds(hit_for_miss)) return holds(other) ? other.hint : MissHint();
  MissHint hint = hit_for_miss.hint;
  hint.incompressible = holds(other) && other.hint.incompressible;
  return hint;
}

void HitForMissTable::write(std::string_view key, const MissHint& hint) {
  const std::uint64_t hash = hash64(key);
  const Slot slot{hash, clock_.monotonic() + kLifetime, hint};
  const std::lock_guard lock(mutex_for(hash));
  if (keeps_requests_from_waiting(hint)) {
    hit_for_miss_[hash % kSlots] = slot;
  } else {
    hit_for_miss_[hash % kSlots].clear_if(hash);
    hints_[hash % kSlots] = slot;
  }
}

void HitForMissTable::erase(std::string_view key) {
  const std::uint64_t hash = hash64(key);
  const std::lock_guard lock(mutex_for(hash));
  hit_for_miss_[hash % kSlots].clear_if(hash);
  hints_[hash % kSlots].clear_if(hash);
}

}  // namespace larder::cache
