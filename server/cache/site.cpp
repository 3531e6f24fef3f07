#include "server/cache/site.hpp"

#include <absl/strings/str_replace.h>

#include <algorithm>
#include <array>
#include <optional>

#include "base/hash.hpp"
#include "server/http/syntax.hpp"
#include "server/http/vary.hpp"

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

bool may_lengthen_lifetime(const config::HeaderRule& rule) {
  constexpr auto kLifetimeFields = std::to_array<std::string_view>(
      {"Cache-Control", "CDN-Cache-Control", "Expires", "Surrogate-Control"});
  if (!http::is_one_of(rule.name, kLifetimeFields)) return false;
  http::Fields stated;
  stated.add("Cache-Control", rule.value);
  const http::ResponseDirectives directives = http::response_directives(stated);
  return !directives.no_store && !directives.no_cache && !directives.is_private;
}

void apply(const config::HeaderRule& rule, http::Fields& fields) {
  fields.remove(rule.name);
  if (!rule.value.empty()) fields.add(rule.name, rule.value);
}

}  // namespace

bool disregards_cookies(const config::Route& route) {
  const auto replaces_cookie = [](const config::HeaderRule& rule) {
    return equal_ignoring_case(rule.name, "Cookie");
  };
  return route.cache_with_cookies || std::ranges::any_of(route.request_headers, replaces_cookie);
}

std::uint32_t rules_id_of(const config::Route& route) {
  std::uint64_t hash = 0;
  const auto add = [&hash](auto number) {
    hash = hash64(static_cast<std::uint64_t>(number), hash);
  };
  add(route.default_ttl.value_or(Duration(-1)).count());
  add(route.max_ttl.value_or(Duration(-1)).count());
  add(route.stale_while_revalidate.count());
  add(route.stale_if_error.count());
  add(route.set_cookie);
  // Only if set, so that the default keeps the id of earlier releases.
  if (disregards_cookies(route)) add(true);
  for (const config::Encoding encoding : route.compression.encodings) add(encoding);
  for (const std::string& type : route.compression.types) hash = hash64(type, hash);
  return std::max(static_cast<std::uint32_t>(hash), 1U);
}

const Route* Site::route_for(const http::Url& url) const {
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

bool hides_a_dot_segment(std::string_view path) {
  const auto may_hide = [](char c) { return c == '%' || c == '\\' || c == ';'; };
  if (std::ranges::none_of(path, may_hide)) return false;
  std::string scratch;
  const std::string_view normal = http::normal_path(path, scratch);
  const std::string separated = absl::StrReplaceAll(
      {normal.data(), normal.size()}, {{"%2F", "/"}, {"%5C", "/"}, {"\\", "/"}, {";", "/"}});
  return separated.find("/../") != std::string::npos || separated.ends_with("/..");
}

void apply_to_request(const std::vector<config::HeaderRule>& rules, http::Fields& fields) {
  for (const config::HeaderRule& rule : rules) apply(rule, fields);
}

void apply_to_response(const std::vector<config::HeaderRule>& rules, int status,
                       http::Fields& fields) {
  for (const config::HeaderRule& rule : rules) {
    if (!rule.value.empty() && equal_ignoring_case(rule.name, "Vary")) {
      for (std::string_view names = rule.value; !names.empty();) {
        const std::string_view name = http::take_member(names);
        if (!name.empty()) http::add_to_vary(fields, name);
      }
    } else if (status < 400 || !may_lengthen_lifetime(rule)) {
      apply(rule, fields);
    }
  }
}

}  // namespace larder::cache
