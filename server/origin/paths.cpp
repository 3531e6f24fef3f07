#include "server/origin/paths.hpp"

#include "server/http/url.hpp"

namespace larder::origin {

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

void rewrite_location(http::Fields& response, const ServerUrl& origin,
                      std::string_view client_host) {
  const std::string_view location = response.get("Location").value_or("");
  std::string_view start;  // Scheme and host, where they stay.
  std::string_view rest = location;
  if (const auto url = http::split_url(location)) {
    rest = location.substr(url->authority.data() + url->authority.size() - location.data());
    if (equal_ignoring_case(url->authority, client_host)) {
      start = location.substr(0, location.size() - rest.size());
    } else if (url->tls != origin.tls || !equal_ignoring_case(url->authority, origin.authority())) {
      return;
    }
  }
  if (!rest.starts_with(origin.path)) return;
  rest.remove_prefix(origin.path.size());
  // Alone, "//host" and "/\host" would name another site.
  if (!rest.starts_with('/') || rest.starts_with("//") || rest.starts_with("/\\")) return;
  if (start.size() + rest.size() < location.size()) {
    response.set("Location", std::string(start).append(rest));
  }
}

}  // namespace larder::origin
