// The request as the origin gets it, for passes and fills alike. It is built only when one needs
// it, so a hit does not pay for it.

#include <algorithm>
#include <array>

#include "server/http/directives.hpp"
#include "server/http/stored_fields.hpp"
#include "server/http/syntax.hpp"
#include "server/proxy/context.hpp"
#include "server/proxy/header_rules.hpp"

namespace larder::proxy {
namespace {

// Origins believe these, and none is in the key: from a stranger they could poison the cache.
bool speaks_for_client(std::string_view spelled) {
  // CGI and its heirs read a dash and an underscore as the same.
  std::string name(spelled);
  std::ranges::replace(name, '_', '-');
  constexpr auto kNames = std::to_array<std::string_view>(
      {"Forwarded", "X-Real-IP", "X-Original-URL", "X-Rewrite-URL"});
  return http::starts_with_ignoring_case(name, "X-Forwarded-") || http::is_one_of(name, kNames);
}

void add_to_list(http::Fields& fields, std::string_view name, std::string_view member) {
  std::string list = fields.view().combined(name);
  fields.set(name, list.append(list.empty() ? "" : ", ").append(member));
}

std::string_view via(http::Version version) {
  if (version == http::Version::http2) return "2 larder";
  return version == http::Version::http10 ? "1.0 larder" : "1.1 larder";
}

}  // namespace

upstream::Request RequestContext::for_upstream() const {
  upstream::Request out{.method = message.method, .target = message.target};
  if (!message.host.empty()) http::append_normal_authority(out.client_host, message.host, url.tls);
  out.fields.add_those(http::end_to_end(message.fields), [this](std::string_view name) {
    constexpr auto kOurs = std::to_array<std::string_view>({"Host", "Expect"});
    return !http::is_one_of(name, kOurs) && (sender.is_trusted_proxy || !speaks_for_client(name));
  });
  add_to_list(out.fields, "X-Forwarded-For", sender.address.to_string());
  out.fields.set("X-Forwarded-Proto", url.tls ? "https" : "http");
  if (!out.client_host.empty() && !out.fields.has("X-Forwarded-Host")) {
    out.fields.add("X-Forwarded-Host", out.client_host);
  }
  add_to_list(out.fields, "Via", via(message.version));
  add_to_list(out.fields, "CDN-Loop", worker.cache.loop_mark);
  add_to_list(out.fields, "Surrogate-Capability", http::kSurrogateCapability);
  apply_to_request(route->request_headers, out.fields);
  return out;
}

}  // namespace larder::proxy
