#include "server/node/sites.hpp"

#include <algorithm>

namespace larder::node {
namespace {

std::shared_ptr<upstream::Upstream> upstream_in(const cache::Site& site,
                                                const config::Origin& origin) {
  const auto route = std::ranges::find(site.routes, origin, &cache::Route::origin);
  return route == site.routes.end() ? nullptr : route->upstream;
}

}  // namespace

cache::Site make_site(const config::Config& config, const cache::Site& previous, const Clock& clock,
                      upstream::Dns& dns,
                      std::vector<std::shared_ptr<upstream::Upstream>>& created) {
  cache::Site site{config.limits, config.trusted_proxies, config.purge_allow};
  for (const config::Route& route : config.routes) {
    auto upstream = upstream_in(site, route.origin);
    // A file of certificates may have changed under its old name.
    if (!upstream && route.origin.tls_ca.empty()) upstream = upstream_in(previous, route.origin);
    if (!upstream) {
      upstream =
          created.emplace_back(std::make_shared<upstream::Upstream>(route.origin, clock, dns));
    }
    site.routes.push_back({route, std::move(upstream)});
  }
  return site;
}

}  // namespace larder::node
