#pragma once

#include <deque>
#include <map>
#include <shared_mutex>
#include <span>
#include <unordered_map>

#include "server/cache/control.hpp"

namespace larder::cluster {

// The latest purges that this node has applied. A purge reaches the nodes at different moments, so
// a copy from another node may be one that was purged here already. Times are monotonic. Any thread
// may call it.
class RecentPurges {
 public:
  explicit RecentPurges(std::size_t most = 1 << 16) : most_(most) {}

  // `purge` is normalised. If the table overflows and it is pushed out, it counts as a purge of
  // everything until it is `race` old.
  void note(const cache::Purge& purge, Duration now, Duration race);
  // Whether a purge may cover a response for which the origin was asked at `asked`.
  bool cover(std::string_view key, std::span<const std::string> tags, Duration asked,
             Duration now) const;

 private:
  struct Noted {
    std::uint64_t id;
    Duration at;
    std::size_t prefix_size;  // Zero for the other kinds.
  };

  void forget_oldest(Duration race);

  const std::size_t most_;
  mutable std::shared_mutex mutex_;
  std::deque<Noted> by_age_;
  std::unordered_map<std::uint64_t, Duration> latest_;
  std::map<std::size_t, std::size_t> prefixes_by_size_;
  Duration forgotten_at_ = Duration::min();
  Duration forgotten_counts_until_ = Duration::min();
};

}  // namespace larder::cluster
