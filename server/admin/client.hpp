#pragma once

#include <functional>

#include "config/config.hpp"
#include "server/cache/control.hpp"

namespace larder::admin {

// Asks the node whose admin listener this is, and returns once the purge is durable. While the
// node is short of marks, it calls `on_retry` and asks again. Throws UserError.
cache::PurgeResult send_purge(const config::Admin& node, const cache::Purge& purge,
                              const std::function<void()>& on_retry);

}  // namespace larder::admin
