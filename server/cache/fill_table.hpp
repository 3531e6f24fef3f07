#pragma once

#include <array>
#include <atomic>
#include <map>
#include <mutex>

#include "server/cache/fill.hpp"

namespace larder::cache {

// A request's place at a fill.
struct Seat {
  std::shared_ptr<Fill> fill;
  std::unique_ptr<Spool::Reader> reader;
  store::PurgeFence fence;
  bool leads = false;  // The request ordered it, and must start it.
};

// The fills under way that others may join, by key. Any thread may call it.
class FillTable {
 public:
  explicit FillTable(store::Store& store) : store_(store) {}

  // Changes whenever a fill of `key` ends. Read it before asking the store.
  std::uint32_t epoch(std::string_view key) const;
  // Joins a fill that suits the order, or lists a new one. Gives an empty seat if there is none
  // and one has ended since `epoch`: the store may now have the object.
  Seat join_or_lead(Order order, net::Loop& loop, std::optional<std::uint32_t> epoch);
  // A new fill that nobody can join.
  Seat lead_alone(Order order, net::Loop& loop);

  void list(std::string_view key, std::shared_ptr<Fill> fill, store::PurgeFence fence);
  void unlist(std::string_view key, const Fill& fill);

 private:
  struct Listing {
    std::shared_ptr<Fill> fill;
    store::PurgeFence fence;
  };
  struct Shard {
    std::mutex mutex;
    std::multimap<std::string, Listing, std::less<>> fills;
  };

  static constexpr std::size_t kEpochs = 1 << 14;

  bool is_current(const Listing& listing, const Order& wanted, Time now) const;
  Shard& shard_of(std::string_view key);

  store::Store& store_;
  std::array<Shard, 64> shards_;
  std::array<std::atomic<std::uint32_t>, kEpochs> epochs_{};
};

}  // namespace larder::cache
