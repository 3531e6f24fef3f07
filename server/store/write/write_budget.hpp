#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "base/clock.hpp"
#include "base/hash.hpp"
#include "policies/entry.hpp"

namespace larder::store {

// Holds the writes to a number of bytes a day, with a bucket of one hour's worth. As the bucket
// drains, an object must have been missed once before to be stored, and then twice.
class WriteBudget {
 public:
  // Zero bytes means no limit. The misses of about `objects` objects are remembered.
  WriteBudget(std::uint64_t bytes_a_day, std::uint64_t objects, Duration now)
      : bucket_(static_cast<double>(bytes_a_day) / 24),
        level_(bucket_),
        filled_at_(now),
        misses_(bytes_a_day == 0 ? 0 : std::clamp<std::uint64_t>(4 * objects, 1 << 16, 1 << 24)) {}

  // Called once for each miss. `written` is all that the store has written or queued so far.
  bool allows(policies::ObjectKey key, std::uint64_t cost, bool stored_before,
              std::uint64_t written, Duration now) {
    if (misses_.empty()) return true;
    if (written > written_) level_ -= static_cast<double>(written - written_);
    written_ = std::max(written_, written);
    level_ = std::min(bucket_, level_ + bucket_ * to_seconds(now - filled_at_) / 3600);
    filled_at_ = now;

    const int earlier = std::max(count_miss(key), stored_before ? kOften : 0);
    // An object larger than the bucket may still pass, and leaves a debt.
    const double left = level_ - std::min(static_cast<double>(cost), bucket_ / 4);
    return left >= bucket_ * (kOften - earlier) / 4;
  }

 private:
  static constexpr int kOften = 2;

  // Returns the earlier misses, up to kOften. A slot holds 14 bits of a key's hash and its count,
  // and a newer key takes it over, so old misses fade.
  int count_miss(policies::ObjectKey key) {
    const std::uint64_t hash = hash64(key);
    std::uint16_t& slot = misses_[hash % misses_.size()];
    const auto tag = static_cast<int>(hash >> 50);
    const int earlier = slot >> 2 == tag ? slot & 3 : 0;
    slot = static_cast<std::uint16_t>(tag << 2 | std::min(earlier + 1, kOften));
    return earlier;
  }

  double bucket_;
  double level_;
  Duration filled_at_;
  std::uint64_t written_ = 0;
  std::vector<std::uint16_t> misses_;
};

}  // namespace larder::store
