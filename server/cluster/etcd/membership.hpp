#pragma once

#include "policies/ring/ring.hpp"
#include "server/cluster/etcd/client.hpp"

namespace larder::cluster::etcd {

// Parses the keys under kMembers. Keys that are no member's are left out.
std::vector<ring::Member> members_in(const std::vector<KeyValue>& found);

// This node's lease, its registration, and its part in the balancer's election.
class Membership {
 public:
  struct Snapshot {
    std::string balancer;
    bool leads = false;
    bool has_no_leader = false;  // Also if the key has no lease, and so would never expire.
    bool registered_anew = false;
    std::optional<std::string> ring_stamp;
    std::int64_t revision = 0;
  };

  Membership(Client& client, ring::Member self, Duration time_to_live)
      : client_(client), self_(std::move(self)), time_to_live_(time_to_live) {}

  // Keeps the lease alive, and makes anew whatever etcd has lost.
  net::Task<Snapshot> renew();
  // Gives up the lease, and with it the registration and the leadership.
  net::Task<> resign();

  Lease lease() const { return lease_; }

 private:
  net::Task<Snapshot> look();

  Client& client_;
  const ring::Member self_;
  const Duration time_to_live_;
  Lease lease_ = 0;
  Lease registered_under_ = 0;
  bool warned_of_duplicate_ = false;
};

}  // namespace larder::cluster::etcd
