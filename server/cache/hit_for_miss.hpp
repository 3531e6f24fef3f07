#pragma once

#include <array>
#include <mutex>
#include <optional>
#include <string_view>
#include <vector>

#include "base/clock.hpp"
#include "server/cache/reason.hpp"

namespace larder::cache {

// What the last response for a URL taught, where no stored object can say it.
struct MissHint {
  // Whose requests are likely to get a response of their own, and so should not wait for others.
  enum class PrivateFor : std::uint8_t { nobody, authorized, with_cookie, everybody };

  Reason not_stored_reason = Reason::none;
  std::optional<std::uint64_t> size;  // Of a body that came without a length.
  PrivateFor private_for = PrivateFor::nobody;
  bool unsliceable = false;
  bool incompressible = false;
  bool shareable = false;  // It could have been stored, had it been asked for in the usual way.
};

// Remembers hints for two minutes, in a fixed space: a new one may push out another URL's. Any
// thread may call it.
class HitForMissTable {
 public:
  explicit HitForMissTable(const Clock& clock)
      : clock_(clock), hit_for_miss_(kSlots), hints_(kSlots) {}

  // An empty hint if there is none.
  MissHint find(std::string_view key);
  bool is_private_for_all(std::string_view key) {
    return find(key).private_for == MissHint::PrivateFor::everybody;
  }
  void write(std::string_view key, const MissHint& hint);
  void erase(std::string_view key);

 private:
  static constexpr std::size_t kSlots = 1 << 14;

  struct Slot {
    std::uint64_t key_hash = 0;
    Duration until{0};
    MissHint hint;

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
