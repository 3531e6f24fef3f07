#include "server/cache/notes.hpp"

#include "base/hash.hpp"

namespace larder::cache {
namespace {

constexpr Duration kLifetime = std::chrono::minutes(2);

}  // namespace

Note Notes::find(std::string_view key) {
  const std::uint64_t hash = hash64(key);
  const std::lock_guard lock(mutex_for(hash));
  const Slot& slot = slots_[hash % kSlots];
  return slot.key_hash == hash && clock_.monotonic() < slot.until ? slot.note : Note();
}

void Notes::write(std::string_view key, const Note& note) {
  const std::uint64_t hash = hash64(key);
  const std::lock_guard lock(mutex_for(hash));
  slots_[hash % kSlots] = {hash, clock_.monotonic() + kLifetime, note};
}

void Notes::erase(std::string_view key) {
  const std::uint64_t hash = hash64(key);
  const std::lock_guard lock(mutex_for(hash));
  if (Slot& slot = slots_[hash % kSlots]; slot.key_hash == hash) slot = {};
}

}  // namespace larder::cache
