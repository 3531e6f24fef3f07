#pragma once

#include <memory>
#include <string_view>
#include <vector>

#include "config/config.hpp"
#include "server/http/storable.hpp"
#include "server/http/url.hpp"
#include "server/upstream/upstream.hpp"

namespace larder::cache {

// Stands for the settings that shape a stored response. It is stored with each, so that one from
// before a change is noticed. Never zero.
std::uint32_t rules_id_of(const config::Route& route);

// Whether a request's Cookie is no reason to keep it from the cache: the route says so, or its
// origin is never sent the client's.
bool disregards_cookies(const config::Route& route);

struct Route : config::Route {
  std::shared_ptr<upstream::Upstream> upstream;
  std::uint32_t rules_id = rules_id_of(*this);
  bool ignores_cookies = disregards_cookies(*this);

  http::QueryRules query_rules() const { return {key.drop_query, key.sort_query}; }
  http::StorageRules storage_rules() const {
    return {default_ttl, max_ttl,  stale_while_revalidate, stale_if_error,
            set_cookie,  rules_id, ignores_cookies};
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

void apply_to_request(const std::vector<config::HeaderRule>& rules, http::Fields& fields);
// A rule does not make an error cacheable further down, or hide what a response varies by.
void apply_to_response(const std::vector<config::HeaderRule>& rules, int status,
                       http::Fields& fields);

}  // namespace larder::cache
