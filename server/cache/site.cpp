#include "server/cache/site.hpp"

#include <absl/strings/str_replace.h>

#include <algorithm>
#include <optional>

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

}  // namespace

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
    const auto rank = host_rank(route.host, host);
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

void apply(const std::vector<config::HeaderRule>& rules, http::Fields& fields) {
  for (const config::HeaderRule& rule : rules) {
    fields.remove(rule.name);
    if (!rule.value.empty()) fields.add(rule.name, rule.value);
  }
}

}  // namespace larder::cache
