#pragma once

#include "server/origin/pool.hpp"
#include "server/origin/upstream.hpp"

namespace larder::origin {

// Checks each of its servers from the pool's loop, for as long as `upstream` is in use. Does
// nothing if it has no health check. Any thread may call it.
void start_health_checks(Pool& pool, const std::shared_ptr<Upstream>& upstream);

}  // namespace larder::origin
