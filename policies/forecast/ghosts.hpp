#pragma once

#include <bit>

#include "policies/entry.hpp"
#include "policies/forecast/chunks.hpp"
#include "policies/forecast/curve.hpp"
#include "policies/forecast/record.hpp"
#include "policies/random.hpp"

namespace larder::policies::forecast {

// The pasts of objects that are not resident, in sets of eight. A full set forgets the object that
// seems least likely to return. The table grows and shrinks by one set at a time (Litwin's linear
// hashing), so it never stops to rehash. `Past` derives from Record. Adding invalidates pointers.
template <typename Past>
class Ghosts {
 public:
  Ghosts() { sets_.push_back({}); }

  std::uint64_t count() const { return count_; }
  std::uint64_t memory_bytes() const { return sets_.memory_bytes(); }

  Past* find(ObjectKey key) {
    Set& set = set_of(key);
    // With no branch for each way, as none could be predicted.
    unsigned matches = 0;
#pragma GCC unroll 8
    for (std::size_t way = 0; way < kWays; ++way)
      matches |= (set.keys[way] == key ? 1U : 0U) << way;
    for (; matches != 0; matches &= matches - 1) {
      if (Past& past = set.pasts[std::countr_zero(matches)]; past.known()) return &past;
    }
    return nullptr;
  }

  void erase(Past& past) {
    past = {};
    --count_;
  }

  // `past` is known, and `key` is not here. The table tends towards room for `most` objects.
  template <typename OnForget>
  Past& add(ObjectKey key, const Past& past, std::uint64_t now, std::uint64_t most,
            OnForget on_forget) {
    const std::uint64_t room = sets_.size() * kWays;
    // Growing early keeps full sets rare until the bound is reached.
    for (int i = 0; i < 2 && sets_.size() * kWays + kWays <= most && 4 * count_ >= room; ++i)
      split();
    if (room > most + most / 4 + kWays) merge(now, on_forget);
    ++count_;
    return place(key, past, now, on_forget);
  }

 private:
  static constexpr std::size_t kWays = 8;

  struct Set {
    std::array<ObjectKey, kWays> keys{};
    std::array<Past, kWays> pasts{};
  };

  Set& set_of(ObjectKey key) {
    const std::size_t half = std::bit_floor(sets_.size());
    const std::size_t index = mix(key) & (2 * half - 1);
    return sets_[index < sets_.size() ? index : index - half];
  }

  template <typename OnForget>
  Past& place(ObjectKey key, const Past& past, std::uint64_t now, OnForget on_forget) {
    Set& set = set_of(key);
    const std::size_t way = most_idle(set, now);
    if (set.pasts[way].known()) {
      on_forget(set.pasts[way]);
      --count_;
    }
    set.keys[way] = key;
    return set.pasts[way] = past;
  }

  // A free way, or that of greatest age over count.
  static std::size_t most_idle(const Set& set, std::uint64_t now) {
    Log most = 0;
#pragma GCC unroll 8
    for (std::size_t way = 0; way < kWays; ++way) {
      const Past& past = set.pasts[way];
      const Log idle = log_of(past.age(now) + 1) + (255 - past.count()) * (kDoubling / kCountSteps);
      most = std::max(most, (past.known() ? idle : INT16_MAX) * Log{kWays} + static_cast<Log>(way));
    }
    return static_cast<std::size_t>(most) % kWays;
  }

  void split() {
    Set& old = sets_[sets_.size() - std::bit_floor(sets_.size())];
    Set& fresh = sets_.push_back({});
    for (std::size_t way = 0; way < kWays; ++way) {
      if (&set_of(old.keys[way]) == &old) continue;
      fresh.keys[way] = old.keys[way];
      std::swap(fresh.pasts[way], old.pasts[way]);
    }
  }

  template <typename OnForget>
  void merge(std::uint64_t now, OnForget on_forget) {
    const Set last = sets_.back();
    sets_.pop_back();
    for (std::size_t way = 0; way < kWays; ++way) {
      if (last.pasts[way].known()) place(last.keys[way], last.pasts[way], now, on_forget);
    }
  }

  Chunks<Set, 128> sets_;
  std::uint64_t count_ = 0;
};

}  // namespace larder::policies::forecast
