#pragma once

#include "server/node/node.hpp"
#include "server/store/store.hpp"

namespace larder::node {

// A dispatcher gets one that holds nothing, and touches no disk. Throws UserError.
std::unique_ptr<store::Store> open_store(const config::Config& config,
                                         const Surroundings& surroundings);

}  // namespace larder::node
