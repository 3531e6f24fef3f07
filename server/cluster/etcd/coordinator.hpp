#pragma once

#include "config/config.hpp"
#include "server/cluster/coordinator.hpp"

namespace larder::cluster::etcd {

// The coordinator that docs/cluster-etcd.md describes. `config.cluster->etcd` must be set, and
// `self` have its real port. It keeps real time, as etcd's leases do. Throws UserError.
std::unique_ptr<Coordinator> make_coordinator(const config::Config& config);

}  // namespace larder::cluster::etcd
