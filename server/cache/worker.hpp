#pragma once

#include "base/random_id.hpp"
#include "server/cache/fill_table.hpp"
#include "server/cache/notes.hpp"
#include "server/net/client_limits.hpp"
#include "server/net/thread_pool.hpp"
#include "server/store/store.hpp"
#include "server/telemetry/report.hpp"
#include "server/upstream/pool.hpp"

namespace larder::cache {

class Peers;

// What all network threads share.
struct Cache {
  // Each holds a whole body in memory. Further clients get the plain copy.
  static constexpr unsigned kMaxCompressions = 8;

  Cache(store::Store& in, const Clock& clock, net::ClientLimits& limits, unsigned threads)
      : store(in),
        client_limits(limits),
        fills(in),
        notes(clock),
        compressors("larder-compress", (threads + 1) / 2, kMaxCompressions) {}

  const std::uint64_t id = random_id();
  store::Store& store;
  net::ClientLimits& client_limits;
  FillTable fills;
  Notes notes;
  std::atomic<unsigned> compressions{0};
  // What was fetched up to then and is soft-purged may have missed a hard purge.
  std::atomic<Time> never_stale_until{Time::min()};
  // Purges and invalidations that this node was asked for, and not only handed as a peer's debt.
  std::atomic<std::uint64_t> purges_asked{0};
  net::ThreadPool compressors;
};

// What one network thread works with.
struct Worker {
  Cache& cache;
  net::Loop& loop;
  upstream::Pool& pool;
  telemetry::Reporter& reporter;
  Peers* peers = nullptr;  // Null on a single node. A reload may change it during any wait.

  const Clock& clock() const { return loop.clock(); }
};

}  // namespace larder::cache
