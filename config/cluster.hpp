#pragma once

#include <optional>

#include "config/load.hpp"
#include "config/value.hpp"

namespace larder::config {

// Reads the `cluster` section. `config` has its listeners and its store already.
std::optional<Cluster> read_cluster(const Value& value, const Overrides& overrides,
                                    const Config& config);

}  // namespace larder::config
