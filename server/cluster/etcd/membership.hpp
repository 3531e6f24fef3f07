#pragma once

#include "policies/ring/ring.hpp"
#include "server/cluster/etcd/client.hpp"

namespace larder::cluster::etcd {

// From a get of all of kMembers. Keys that are no member's are left out.
std::vector<ring::Member> members_in(const std::vector<KeyValue>& found);

// This node's lease, its registration, and its part in the balancer's election.
class Membership {
 public:
  struct View {
    std::string balancer;
    bool leads = false;
    bool office_is_vacant = false;  // Also if somebody has put a key there that no lease will end.
    bool registered_anew = false;
    std::optional<std::string> ring_stamp;
    std::int64_t revision = 0;
  };

  Membership(Client& client, ring::Member self, Duration time_to_live)
      : client_(client), self_(std::move(self)), time_to_live_(time_to_live) {}

  // Keeps the lease alive, and makes anew whatever etcd has lost.
  net::Task<View> renew();
  // Gives up the lease, and with it the registration and the office.
  net::Task<> resign();

  Lease lease() const { return lease_; }

 private:
  net::Task<View> look();

  Client& client_;
  const ring::Member self_;
  const Duration time_to_live_;
  Lease lease_ = 0;
  Lease registered_under_ = 0;
  bool warned_of_namesake_ = false;
};

}  // namespace larder::cluster::etcd
