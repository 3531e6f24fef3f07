#pragma once

#include "server/cache/site.hpp"

namespace larder::node {

// Routes with equal origins share one upstream, and keep that of `previous` with its pooled
// connections and its health. New ones are added to `created`. Throws UserError.
cache::Site make_site(const config::Config& config, const cache::Site& previous, const Clock& clock,
                      upstream::Dns& dns,
                      std::vector<std::shared_ptr<upstream::Upstream>>& created);

}  // namespace larder::node
