#pragma once

#include "config/config.hpp"
#include "server/cache/control.hpp"

namespace larder::admin {

// Asks the node whose admin listener this is, and returns once the purge is durable. Throws
// UserError.
cache::PurgeResult send_purge(const config::Admin& node, const cache::Purge& purge);

}  // namespace larder::admin
