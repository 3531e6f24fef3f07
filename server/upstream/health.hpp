#pragma once

#include "server/upstream/pool.hpp"
#include "server/upstream/upstream.hpp"

namespace larder::upstream {

// Checks each of its servers from the pool's loop, for as long as `upstream` is in use. Does
// nothing if it has no health check. Any thread may call it.
void start_health_checks(Pool& pool, const std::shared_ptr<Upstream>& upstream);

}  // namespace larder::upstream
