#include "server/origin/paths.hpp"

#include "server/http/url.hpp"

namespace larder::origin {
namespace {

// Many servers redirect to the Host that they were sent, with the port that they listen on.
bool adds_origin_port(const http::Url& location, const ServerUrl& origin,
                      std::string_view sent_host) {
  const auto named = http::parse_authority(location.authority);
  const auto sent = http::parse_authority(sent_host);
  return named && sent && equal_ignoring_case(named->host, sent->host) &&
         named->port == origin.address.port && named->port != (location.tls ? 443 : 80);
}

}  // namespace

void append_origin_target(std::string& out, const ServerUrl& origin, std::string_view target) {
  if (origin.path.empty() || target == "*") {
    out.append(target);
    return;
  }
  // Resolved here, so that "/../" cannot climb out of the prefix.
  const std::string_view path = http::path_of(target);
  std::string scratch;
  out.append(origin.path)
      .append(http::normal_path(path, scratch))
      .append(target.substr(path.size()));
}

void rewrite_location(http::Fields& response, const ServerUrl& origin, std::string_view client_host,
                      std::string_view sent_host) {
  std::string whole(response.get("Location").value_or(""));
  if (whole.starts_with("//")) whole.insert(0, origin.tls ? "https:" : "http:");
  const std::string_view location = whole;
  const bool names_no_scheme = location != response.get("Location");
  std::string start;  // Scheme and host, where they stay.
  std::string rest(location);
  if (const auto url = http::split_url(location)) {
    const std::string_view scheme = location.substr(0, url->authority.data() - location.data());
    rest.erase(0, scheme.size() + url->authority.size());
    if (!rest.starts_with('/')) rest.insert(0, "/");
    const bool same_scheme = url->tls == origin.tls;
    if (equal_ignoring_case(url->authority, client_host)) {
      if (origin.path.empty()) return;
      start.append(names_no_scheme ? "//" : scheme).append(url->authority);
    } else if (!same_scheme || !equal_ignoring_case(url->authority, origin.authority())) {
      if (!adds_origin_port(*url, origin, sent_host)) return;
      // The origin chose another scheme on purpose, and a relative reference would lose it.
      if (!same_scheme && client_host.empty()) return;
      if (!same_scheme) start.append(scheme).append(client_host);
    }
  }
  if (!rest.starts_with(origin.path)) return;
  rest.erase(0, origin.path.size());
  // Alone, "//host" and "/\host" would name another site.
  if (!rest.starts_with('/') || rest.starts_with("//") || rest.starts_with("/\\")) return;
  if (start.append(rest) != location) response.set("Location", start);
}

}  // namespace larder::origin
