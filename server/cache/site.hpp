#pragma once

#include <memory>
#include <string_view>
#include <vector>

#include "config/config.hpp"
#include "server/http/storable.hpp"
#include "server/http/url.hpp"
#include "server/origin/upstream.hpp"

namespace larder::cache {

struct Route : config::Route {
  std::shared_ptr<origin::Upstream> upstream;

  http::QueryRules query_rules() const { return {key.drop_query, key.sort_query}; }
  http::StorageRules storage_rules() const {
    return {default_ttl, max_ttl, stale_while_revalidate, stale_if_error, set_cookie};
  }
};

// The settings that a reload replaces. A request keeps those that it began with.
struct Site {
  config::Limits limits;
  std::vector<IpNetwork> trusted_proxies;
  std::vector<IpNetwork> purge_allow;
  std::vector<Route> routes;

  // Null if none matches.
  const Route* route_for(const http::Url& url) const;
};

// Whether some origins would find a ".." in the path where RFC 3986 does not, as in "/..%2f" and
// "/..;/". No rule about paths would hold for such a request.
bool hides_a_dot_segment(std::string_view path);

void apply(const std::vector<config::HeaderRule>& rules, http::Fields& fields);

}  // namespace larder::cache
