#pragma once

#include "server/cluster/cluster_state.hpp"

namespace larder::cluster {

// Answers what a peer asks for itself: see messages.hpp.
net::Task<> serve_rpc(net::Exchange& exchange, ClusterState& cluster, ViewPtr view);

net::Task<> reply_to_peer(net::Exchange& exchange, int status, std::string body = {});

}  // namespace larder::cluster
