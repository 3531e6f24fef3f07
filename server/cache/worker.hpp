#pragma once

#include <fmt/core.h>

#include "base/random_id.hpp"
#include "server/cache/fill/fill_table.hpp"
#include "server/cache/hit_for_miss.hpp"
#include "server/net/thread_pool.hpp"
#include "server/store/store.hpp"
#include "server/telemetry/report.hpp"
#include "server/upstream/pool.hpp"

namespace larder::cache {

class PeerFills;

// What all network threads share.
struct Cache {
  // Each holds a whole body in memory. Further clients get the plain copy.
  static constexpr unsigned kMaxCompressions = 8;

  Cache(store::Store& in, const Clock& clock, unsigned threads)
      : store(in),
        fills(in),
        hit_for_miss(clock),
        compressors("larder-compress", (threads + 1) / 2, kMaxCompressions) {}

  // The latest, for what does not come with a request of its own.
  std::shared_ptr<const RuntimeConfig> config() const {
    const std::lock_guard lock(config_mutex_);
    return config_;
  }
  void set_config(std::shared_ptr<const RuntimeConfig> config) {
    const std::lock_guard lock(config_mutex_);
    config_ = std::move(config);
  }

  const std::uint64_t id = random_id();
  // Our entry in CDN-Loop (RFC 8586), which tells this node from others in front of it or behind.
  const std::string loop_mark = fmt::format("larder-{:016x}", id);
  store::Store& store;
  FillTable fills;
  HitForMissTable hit_for_miss;
  std::atomic<unsigned> compressions{0};
  // What was fetched up to then and is soft-purged may have missed a hard purge.
  std::atomic<Time> never_stale_until{Time::min()};
  // Purges and invalidations that this node was asked for, not counting those that a peer had
  // queued.
  std::atomic<std::uint64_t> purges_asked{0};
  net::ThreadPool compressors;

 private:
  mutable std::mutex config_mutex_;
  std::shared_ptr<const RuntimeConfig> config_ = std::make_shared<RuntimeConfig>();
};

// What one network thread works with.
struct Worker {
  Cache& cache;
  net::Loop& loop;
  upstream::Pool& pool;
  telemetry::Reporter& reporter;
  PeerFills* peer_fills =
      nullptr;  // Null on a single node. A reload may change it during any wait.

  const Clock& clock() const { return loop.clock(); }
};

}  // namespace larder::cache
