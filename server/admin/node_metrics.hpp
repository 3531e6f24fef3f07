#pragma once

#include "server/admin/families.hpp"
#include "server/admin/status.hpp"

// The metrics that are read at the moment of a scrape, not counted along the way.
namespace larder::admin {

void describe_node(const NodeStatus& status, Families& families);
void describe_process(Time started, Families& families);

}  // namespace larder::admin
