#pragma once

#include <deque>

#include "policies/ring/balancer.hpp"
#include "server/cluster/etcd/shared_ring.hpp"

namespace larder::cluster::etcd {

// Windows are counted on the wall clock, so that they end together on all nodes.
inline std::int64_t window_number(Time time, Duration window) {
  return time.time_since_epoch() / window;
}

// The work of the elected node, which the manual calls the balancer. It lives until that node steps
// down.
class Leader {
 public:
  Leader(Client& client, SharedRing& shared, const config::Config& config);

  // Makes the ring's members those that are registered. Unless `may_remove`, the others stay.
  net::Task<> admit_members(Lease lease, bool may_remove);
  // True once a window, in its middle. Compaction and balancing are then due.
  bool begin_window();
  // Notes etcd's present revision, and gives the one up to which its history can go, if any.
  std::optional<std::int64_t> revision_to_compact(std::int64_t revision);
  // Reads the nodes' summaries, and publishes the move of keys that helps most, if any.
  net::Task<> balance(Lease lease);

 private:
  std::int64_t due_window() const;

  Client& client_;
  SharedRing& shared_;
  const Duration window_;
  const bool adaptive_;
  ring::Balancer balancer_;
  std::int64_t last_window_;
  std::deque<std::int64_t> revisions_;  // etcd's, in each of the latest windows.
  LogOnChange bad_summary_;
};

}  // namespace larder::cluster::etcd
