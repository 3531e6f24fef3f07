#include "server/cache/runtime_config.hpp"

#include <algorithm>
#include <optional>

#include "base/hash.hpp"
#include "server/http/syntax.hpp"

namespace larder::cache {
namespace {

// The higher, the more specific the pattern.
std::optional<std::size_t> host_rank(std::string_view pattern, std::string_view host) {
  if (!pattern.starts_with('*')) {
    return equal_ignoring_case(pattern, host) ? std::optional(SIZE_MAX) : std::nullopt;
  }
  const std::string_view ending = pattern.substr(1);
  if (ending.empty()) return 0;
  if (host.size() <= ending.size()) return std::nullopt;
  const bool matches = equal_ignoring_case(host.substr(host.size() - ending.size()), ending);
  return matches ? std::optional(ending.size()) : std::nullopt;
}

std::optional<std::size_t> host_rank(const Route& route, std::string_view host) {
  std::optional<std::size_t> best = host_rank(route.host, host);
  for (const std::string& other : route.other_hosts) best = std::max(best, host_rank(other, host));
  return best;
}

}  // namespace

bool Route::sets_request_header(std::string_view name) const {
  return std::ranges::any_of(request_headers, [name](const config::HeaderRule& rule) {
    return equal_ignoring_case(rule.name, name);
  });
}

std::uint32_t Route::hash_of_rules() const {
  std::uint64_t hash = 0;
  const auto add = [&hash](auto number) {
    hash = hash64(static_cast<std::uint64_t>(number), hash);
  };
  add(default_ttl.value_or(Duration(-1)).count());
  add(max_ttl.value_or(Duration(-1)).count());
  add(stale_while_revalidate.count());
  add(stale_if_error.count());
  add(set_cookie);
  // Only if set, so that the default keeps the id of earlier releases.
  if (ignores_cookies) add(true);
  for (const config::Encoding encoding : compression.encodings) add(encoding);
  for (const std::string& type : compression.types) hash = hash64(type, hash);
  return std::max(static_cast<std::uint32_t>(hash), 1U);
}

const Route* RuntimeConfig::route_for(const http::Url& url) const {
  if (routes.size() == 1 && routes[0].host == "*" && routes[0].path == "/") return routes.data();

  const std::string_view host =
      http::parse_authority(url.authority).value_or(http::Authority()).host;
  std::string scratch;
  std::string_view path = http::path_of(url.target);
  path = path.starts_with('/') ? http::normal_path(path, scratch) : "/";

  const Route* best = nullptr;
  std::pair<std::size_t, std::size_t> best_rank;
  for (const Route& route : routes) {
    const auto rank = host_rank(route, host);
    if (!rank || !path.starts_with(route.path)) continue;
    if (best == nullptr || std::pair(*rank, route.path.size()) > best_rank) {
      best = &route;
      best_rank = {*rank, route.path.size()};
    }
  }
  return best;
}

}  // namespace larder::cache
