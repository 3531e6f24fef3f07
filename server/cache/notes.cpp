#include "server/cache/notes.hpp"

#include "base/hash.hpp"

namespace larder::cache {
namespace {

constexpr Duration kLifetime = std::chrono::minutes(2);

bool keeps_requests_from_waiting(const Note& note) {
  return note.personal != Note::Personal::nobody || note.unsliceable;
}

}  // namespace

Note Notes::find(std::string_view key) {
  const std::uint64_t hash = hash64(key);
  const std::lock_guard lock(mutex_for(hash));
  const auto holds = [&](const Slot& slot) {
    return slot.key_hash == hash && clock_.monotonic() < slot.until;
  };
  const Slot& hint = hints_[hash % kSlots];
  const Slot& hit_for_miss = hit_for_miss_[hash % kSlots];
  if (!holds(hit_for_miss)) return holds(hint) ? hint.note : Note();
  Note note = hit_for_miss.note;
  note.incompressible = holds(hint) && hint.note.incompressible;
  return note;
}

void Notes::write(std::string_view key, const Note& note) {
  const std::uint64_t hash = hash64(key);
  const Slot slot{hash, clock_.monotonic() + kLifetime, note};
  const std::lock_guard lock(mutex_for(hash));
  if (keeps_requests_from_waiting(note)) {
    hit_for_miss_[hash % kSlots] = slot;
  } else {
    hit_for_miss_[hash % kSlots].clear_if(hash);
    hints_[hash % kSlots] = slot;
  }
}

void Notes::erase(std::string_view key) {
  const std::uint64_t hash = hash64(key);
  const std::lock_guard lock(mutex_for(hash));
  hit_for_miss_[hash % kSlots].clear_if(hash);
  hints_[hash % kSlots].clear_if(hash);
}

}  // namespace larder::cache
