#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string_view>
#include <vector>

#include "policies/entry.hpp"

namespace larder::policies {

// What a miss costs: its size, one, or the time that clients wait.
enum class Objective { bytes, requests, latency };

// Throws UserError.
Objective parse_objective(std::string_view text);
std::string_view to_string(Objective objective);

// How a host lets learned policies train. The defaults are the simulator's.
struct Services {
  // Without one, training runs in the caller's thread and takes effect a fixed delay later.
  bool side_thread = false;
  // Where models are kept between runs. Empty keeps none.
  std::filesystem::path model_directory;
};

// What a policy is made from, besides its own parameters.
struct Context {
  std::uint64_t capacity = 0;
  std::uint64_t seed = 1;
  Objective objective = Objective::bytes;
  Services services;
};

// A figure worth a metric. The texts are literals, and the name is fit to follow "larder_policy_".
struct Gauge {
  std::string_view name;
  std::string_view help;
  double value = 0;
};

// `share` of `bytes`, for a share from 0 to 1.
constexpr std::uint64_t share_of(std::uint64_t bytes, double share) {
  return share >= 1 ? bytes : static_cast<std::uint64_t>(static_cast<double>(bytes) * share);
}

// Where a resident stands in the order of eviction: the lowest goes first.
struct EvictionRank {
  double worth = 0;
  std::uint32_t tie = 0;
};

// Residents that come without a rank come in the order of eviction, and go before all that have
// one.
using EntryVisitor = absl::FunctionRef<void(const Entry&, std::optional<EvictionRank>)>;

// Ranks the residents of one engine, which is its only caller and does the size accounting.
// Every request reaches either on_hit or on_miss, once. Storing an object is a separate sequence,
// never interleaved with other calls: admits, then evict until there is room, then on_insert.
// It may come long after the miss, when the fetch has ended.
class Policy {
 public:
  virtual ~Policy() = default;

  virtual void on_hit(Entry& entry, const Access& access) = 0;
  virtual void on_miss(ObjectKey /*key*/, std::uint64_t /*size*/, const Access& /*access*/) {}

  // Whether to store `newcomer`, for which `shortfall` bytes (perhaps none) must be evicted.
  virtual bool admits(const Entry& /*newcomer*/, std::uint64_t /*shortfall*/,
                      const Access& /*access*/) {
    return true;
  }
  // Chooses a victim and lets go of it. There is at least one resident, but the cache need not be
  // full, and resizing or restoring evicts with no newcomer.
  virtual Entry& evict(const Access& access) = 0;
  // Whether to evict though the newcomer already fits: for a policy whose hits push objects out.
  virtual bool has_surplus() const { return false; }
  // The policy's fields of `entry` are at their defaults.
  virtual void on_insert(Entry& entry, const Access& access) = 0;

  // Lets go of an object that left for the host's own reasons, so that history learns nothing.
  virtual void on_remove(Entry& entry) = 0;
  // `entry.size` is already the new size.
  virtual void on_resize(Entry& entry, std::uint64_t old_size) = 0;
  // Takes a resident of an earlier run, as the last in eviction order so far. Its four saved fields
  // may be another policy's, and so hold any value.
  virtual void on_restore(Entry& entry, const Access& access) = 0;

  // A walk tells the order of eviction, as nearly as the policy knows it, a few residents at a
  // time. It meets each resident once. Other calls may come between its steps, and it may then miss
  // a resident that they moved, or meet it twice.
  virtual void start_walk() = 0;
  // Visits at most `steps` residents. False once the walk is over, or if none was started.
  virtual bool walk(std::size_t steps, EntryVisitor visitor) = 0;
  // Prepares an empty policy for this many residents, so that none of them waits for a table to be
  // copied.
  virtual void reserve(std::uint64_t /*residents*/) {}
  // Memory held beyond the entries themselves: history, tables, models. Takes constant time.
  virtual std::uint64_t memory_bytes() const { return 0; }
  virtual std::vector<Gauge> gauges() const { return {}; }
};

}  // namespace larder::policies
