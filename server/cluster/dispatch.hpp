#pragma once

#include "server/cluster/cluster_state.hpp"

namespace larder::cluster {

// Answers a request whose key is another node's: from a hot copy, the owner, or those next in line.
// False, with nothing sent, if this node's cache should answer it after all.
net::Task<bool> dispatch(ClusterState& cluster, ViewPtr view, cache::Visit& visit);

}  // namespace larder::cluster
