#pragma once

#include "server/cluster/commons.hpp"

namespace larder::cluster {

// Answers a request whose key is another node's: from a hot copy, the owner, or those next in line.
// False, with nothing sent, if this node's cache should answer it after all.
net::Task<bool> dispatch(Commons& commons, ViewPtr view, cache::Visit& visit);

}  // namespace larder::cluster
