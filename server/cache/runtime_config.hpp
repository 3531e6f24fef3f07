#pragma once

#include <memory>
#include <string_view>
#include <vector>

#include "config/config.hpp"
#include "server/http/storable.hpp"
#include "server/http/url.hpp"
#include "server/upstream/upstream.hpp"

namespace larder::cache {

struct Route : config::Route {
  std::shared_ptr<upstream::Upstream> upstream;
  // The route says that a Cookie is no reason to bypass the store, or the origin never gets it.
  bool ignores_cookies = cache_with_cookies || sets_request_header("Cookie");
  // Stands for the settings that shape a stored response. It is stored with each, so that one from
  // before a change is noticed. Never zero.
  std::uint32_t rules_id = hash_of_rules();

  std::uint32_t hash_of_rules() const;
  bool sets_request_header(std::string_view name) const;
  http::QueryRules query_rules() const { return {key.drop_query, key.sort_query}; }
  http::StorageRules storage_rules() const {
    return {default_ttl, max_ttl,  stale_while_revalidate, stale_if_error,
            set_cookie,  rules_id, ignores_cookies};
  }
};

// The settings that a reload replaces. A request keeps those that it began with.
struct RuntimeConfig {
  config::Limits limits;
  std::vector<IpNetwork> trusted_proxies;
  std::vector<IpNetwork> purge_allow;
  std::vector<Route> routes;

  // Null if none matches.
  const Route* route_for(const http::Url& url) const;
};

}  // namespace larder::cache
