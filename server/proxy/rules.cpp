// The rules phase: whether a request is refused, is a purge, bypasses the store or may use it.

#include <absl/strings/str_replace.h>

#include <algorithm>

#include "server/http/conditional.hpp"
#include "server/http/names.hpp"
#include "server/http/syntax.hpp"
#include "server/proxy/phases.hpp"

namespace larder::proxy {
namespace {

using cache::Reason;

// Some origins find a ".." where RFC 3986 does not, as in "/..%2f" and "/..;/". No rule about paths
// would hold for such a request.
bool hides_a_dot_segment(std::string_view path) {
  const auto may_hide = [](char c) { return c == '%' || c == '\\' || c == ';'; };
  if (std::ranges::none_of(path, may_hide)) return false;
  std::string scratch;
  const std::string_view normal = http::normal_path(path, scratch);
  const std::string separated = absl::StrReplaceAll(
      {normal.data(), normal.size()}, {{"%2F", "/"}, {"%5C", "/"}, {"\\", "/"}, {";", "/"}});
  return separated.find("/../") != std::string::npos || separated.ends_with("/..");
}

// No other protocol may be switched to: with h2c, a client could talk past every rule here.
bool wants_websocket(const http::Request& request) {
  const http::FieldsView fields = request.fields;
  return request.version == http::Version::http11 && fields.has_token("Upgrade", "websocket") &&
         fields.has_token("Connection", "upgrade");
}

bool matches(const config::Bypass& rules, const http::Request& request) {
  if (!rules.paths.empty()) {
    std::string scratch;
    const std::string_view path = http::normal_path(http::path_of(request.target), scratch);
    const auto covers = [path](const std::string& prefix) { return path.starts_with(prefix); };
    if (std::ranges::any_of(rules.paths, covers)) return true;
  }
  return http::has_cookie(request.fields, rules.cookies) ||
         http::has_field(request.fields, rules.headers) ||
         (!rules.query.empty() &&
          http::has_query_parameter(http::query_of(request.target), rules.query));
}

}  // namespace

Action apply_rules(const RequestContext& context) {
  const http::Request& request = context.message;
  if (!context.proxy.client_limits.admits_request(context.client, context.config->limits,
                                                  context.arrival)) {
    return LocalResponse{429, Reason::rate, "Too many requests from this address."};
  }
  if (hides_a_dot_segment(http::path_of(request.target))) {
    return LocalResponse{400, Reason::bad_request, "The path hides a '..' segment."};
  }
  if (context.route == nullptr) return kNoRoute;
  if (request.method == "PURGE") return Purge();

  if (!request.is_get() && !request.is_head()) return Bypass{Reason::method};
  if (request.body_size != 0) return Bypass{Reason::request_body};
  if (wants_websocket(request)) return Bypass{Reason::upgrade};
  if (http::has_origin_preconditions(request.fields)) return Bypass{Reason::precondition};
  if (matches(context.route->bypass, request)) return Bypass{Reason::rule};
  return UseCache();
}

}  // namespace larder::proxy
