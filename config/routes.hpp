#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "config/value.hpp"

namespace larder::config {

// Reads `routes` and the `origin` shorthand from the top level. An origin may be none of `own`, the
// addresses that this node listens on.
std::vector<Route> read_routes(Section& top, const std::optional<std::string>& origin_flag,
                               std::span<const HostPort> own);

}  // namespace larder::config
