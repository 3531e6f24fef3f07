#pragma once

#include "server/admin/families.hpp"
#include "server/cluster/status.hpp"

namespace larder::admin {

// The body of GET /cluster. `status` is null on a single node.
std::string cluster_json(const cluster::Status* status);

void describe_cluster(const cluster::Status& status, Families& families);

}  // namespace larder::admin
