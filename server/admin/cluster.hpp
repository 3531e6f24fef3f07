#pragma once

#include "server/cluster/status.hpp"
#include "server/telemetry/families.hpp"

namespace larder::admin {

// The body of GET /cluster. `status` is null on a single node.
std::string cluster_json(const cluster::Status* status);

void describe_cluster(const cluster::Status& status, telemetry::Families& families);

}  // namespace larder::admin
