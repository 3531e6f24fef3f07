#pragma once

#include "server/cluster/cluster_state.hpp"

// After keys have moved, their new owner asks the old one before the origin.
namespace larder::cluster {

// Null unless there is a former owner, which has a fresh response that no purge known here covers.
net::Task<std::unique_ptr<cache::Loan>> borrow(ClusterState& cluster, ViewPtr view,
                                               cache::Worker& worker, const cache::Order& order);

// The former owner's side. False, with nothing sent, if it has nothing to give.
net::Task<bool> lend(cache::Visit& visit);

}  // namespace larder::cluster
