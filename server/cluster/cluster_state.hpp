#pragma once

#include "policies/ring/summary.hpp"
#include "server/cache/worker.hpp"
#include "server/cluster/hot_copies.hpp"
#include "server/cluster/recent_purges.hpp"
#include "server/cluster/status.hpp"
#include "server/cluster/view.hpp"

namespace larder::cluster {

// What a node's threads share, through every change of the view.
struct ClusterState {
  ClusterState(cache::Cache& of, const Clock& by) : cache(of), clock(by) {}

  cache::Cache& cache;
  const Clock& clock;
  RecentPurges recent_purges;
  HotCopies hot_copies;
  ring::Recorder recorder;
  Tally<std::atomic<std::uint64_t>> tally;
  // Peers' requests that have waited too long for the store. While there are any, probes fail.
  std::atomic<unsigned> stuck_requests{0};
  // Of peers' responses that are held whole until their clients have taken them.
  std::atomic<std::uint64_t> gathered_bytes{0};
};

// The monotonic time at which the origin was asked for a response.
inline Duration origin_asked_at(const PeerResponseInfo& info, const Clock& clock) {
  return clock.monotonic() - (clock.now() - info.freshness->response_time) - info.fetch_time;
}

}  // namespace larder::cluster
