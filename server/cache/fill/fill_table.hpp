#pragma once

#include <array>
#include <atomic>
#include <map>
#include <mutex>

#include "server/cache/fill/fill.hpp"

namespace larder::cache {

// A request's hold on a fill that it leads or follows.
struct FillHandle {
  std::shared_ptr<Fill> fill;
  std::unique_ptr<StreamBuffer::Reader> reader;
  store::PurgeFence fence;
  bool leads = false;  // The request made it, and must start it.
};

// The fills under way that others may join, by key. Any thread may call it.
class FillTable {
 public:
  explicit FillTable(store::Store& store) : store_(store) {}

  // Changes whenever a fill of `key` ends. Read it before asking the store.
  std::uint32_t epoch(std::string_view key) const;
  // Joins a fill that suits the fetch, or lists a new one. Gives an empty handle if there is none
  // and one has ended since `epoch`: the store may now have the object.
  FillHandle join_or_lead(FetchRequest fetch, net::Loop& loop, std::optional<std::uint32_t> epoch);
  // A new fill that nobody can join.
  FillHandle lead_alone(FetchRequest fetch, net::Loop& loop);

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

  bool is_current(const Listing& listing, const FetchRequest& wanted, Time now) const;
  Shard& shard_of(std::string_view key);

  store::Store& store_;
  std::array<Shard, 64> shards_;
  std::array<std::atomic<std::uint32_t>, kEpochs> epochs_{};
};

}  // namespace larder::cache
