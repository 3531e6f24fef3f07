#pragma once

#include <array>
#include <mutex>
#include <optional>
#include <string_view>
#include <vector>

#include "base/clock.hpp"

namespace larder::cache {

// What the last response for a URL taught, where no stored object can say it.
struct Note {
  // Whose requests are likely to get a response of their own, and so should not wait for others.
  enum class Personal : std::uint8_t { nobody, authorized, with_cookie, everybody };

  std::string_view not_stored_reason;  // A literal.
  std::optional<std::uint64_t> size;   // Of a body that came without a length.
  Personal personal = Personal::nobody;
  bool unsliceable = false;
  bool incompressible = false;
  bool shareable = false;  // It could have been stored, had it been asked for in the usual way.
};

// Remembers notes for two minutes, in a fixed space: a new one may push out another URL's. Any
// thread may call it.
class Notes {
 public:
  explicit Notes(const Clock& clock) : clock_(clock), hit_for_miss_(kSlots), hints_(kSlots) {}

  // An empty note if there is none.
  Note find(std::string_view key);
  void write(std::string_view key, const Note& note);
  void erase(std::string_view key);

 private:
  static constexpr std::size_t kSlots = 1 << 14;

  struct Slot {
    std::uint64_t key_hash = 0;
    Duration until{0};
    Note note;

    void clear_if(std::uint64_t hash) {
      if (key_hash == hash) *this = {};
    }
  };

  std::mutex& mutex_for(std::uint64_t hash) { return mutexes_[hash % mutexes_.size()]; }

  const Clock& clock_;
  // Apart, because a full store refuses most misses, and each refusal leaves a hint.
  std::vector<Slot> hit_for_miss_;
  std::vector<Slot> hints_;
  std::array<std::mutex, 64> mutexes_;
};

}  // namespace larder::cache
