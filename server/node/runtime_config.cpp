#include "server/node/runtime_config.hpp"

#include <algorithm>

namespace larder::node {
namespace {

std::shared_ptr<upstream::Upstream> upstream_in(const cache::RuntimeConfig& config,
                                                const config::Origin& origin) {
  const auto route = std::ranges::find(config.routes, origin, &cache::Route::origin);
  return route == config.routes.end() ? nullptr : route->upstream;
}

}  // namespace

cache::RuntimeConfig make_runtime_config(
    const config::Config& config, const cache::RuntimeConfig& previous, const Clock& clock,
    upstream::Dns& dns, std::vector<std::shared_ptr<upstream::Upstream>>& created) {
  cache::RuntimeConfig made{config.limits, config.trusted_proxies, config.purge_allow};
  for (const config::Route& route : config.routes) {
    auto upstream = upstream_in(made, route.origin);
    // A file of certificates may have changed under its old name.
    if (!upstream && route.origin.tls_ca.empty()) upstream = upstream_in(previous, route.origin);
    if (!upstream) {
      upstream =
          created.emplace_back(std::make_shared<upstream::Upstream>(route.origin, clock, dns));
    }
    made.routes.push_back({route, std::move(upstream)});
  }
  return made;
}

}  // namespace larder::node
