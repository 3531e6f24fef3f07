#include "server/cache/visit.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "server/http/conditional.hpp"
#include "server/http/credentials.hpp"
#include "server/http/date.hpp"
#include "server/http/forwarded.hpp"
#include "server/http/syntax.hpp"
#include "server/net/request_error.hpp"

namespace larder::cache {
namespace {

// Our entry in CDN-Loop (RFC 8586), which tells this node from others in front of it or behind.
std::string loop_mark(const Cache& cache) {
  return fmt::format("larder-{:016x}", cache.id);
}

// The key's host for an HTTP/1.0 request that names none.
constexpr std::string_view kNoHost = "no-host.invalid";

bool client_used_tls(const net::Exchange& exchange, bool from_trusted_proxy) {
  const auto stated = exchange.request().fields.get("X-Forwarded-Proto");
  if (!from_trusted_proxy || !stated) return exchange.client().tls;
  return http::starts_with_ignoring_case(*stated, "https");
}

// Origins believe these, and none is in the key: from a stranger they could poison the cache.
bool speaks_for_client(std::string_view spelled) {
  // CGI and its heirs read both as one.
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

Visit::Visit(Worker& on, net::Exchange& of, std::shared_ptr<const Site> under, Scratch& space,
             Hop* over)
    : worker(on),
      exchange(of),
      request(of.request()),
      site(std::move(under)),
      scratch(space),
      key(space.key),
      hop(over),
      arrival(on.clock().monotonic()),
      from_trusted_proxy(over != nullptr
                             ? over->from_trusted_proxy
                             : any_contains(site->trusted_proxies, of.client().address)),
      url{client_used_tls(of, from_trusted_proxy), request.host.empty() ? kNoHost : request.host,
          request.target},
      route(site->route_for(url)),
      directives(http::request_directives(request.fields)),
      // Ranges count bytes as the origin holds them, so that they can be joined with any other's.
      codings(request.fields.has("Range") ? http::CodingSet{http::Coding::identity}
                                          : http::accepted_codings(request.fields)),
      report{.time = on.clock().now(),
             .client =
                 http::client_address(of.client().address, request.fields, site->trusted_proxies),
             .tls = url.tls,
             .request = &request,
             .for_peer = over != nullptr} {
  scratch.key.clear();
  if (route == nullptr) return;
  http::append_cache_key(scratch.key, url, route->query_rules());
  report.route = route->name;
  report.key = key;
  if (!route->client_cache_control) directives = {.only_if_cached = directives.only_if_cached};
}

upstream::Request Visit::outgoing() const {
  upstream::Request out{.method = request.method, .target = request.target};
  if (!request.host.empty()) http::append_normal_authority(out.client_host, request.host, url.tls);
  out.fields.add_those(http::end_to_end(request.fields), [this](std::string_view name) {
    constexpr auto kOurs = std::to_array<std::string_view>({"Host", "Expect"});
    return !http::is_one_of(name, kOurs) && (from_trusted_proxy || !speaks_for_client(name));
  });
  add_to_list(out.fields, "X-Forwarded-For", exchange.client().address.to_string());
  out.fields.set("X-Forwarded-Proto", url.tls ? "https" : "http");
  if (!out.client_host.empty() && !out.fields.has("X-Forwarded-Host")) {
    out.fields.add("X-Forwarded-Host", out.client_host);
  }
  add_to_list(out.fields, "Via", via(request.version));
  add_to_list(out.fields, "CDN-Loop", loop_mark(worker.cache));
  add_to_list(out.fields, "Surrogate-Capability", http::kSurrogateCapability);
  apply_to_request(route->request_headers, out.fields);
  return out;
}

upstream::Request Visit::outgoing_for_all() const {
  upstream::Request out = outgoing();
  // A parameter that is not in the key must not shape what is stored under it.
  out.target.clear();
  http::append_target(out.target, request.target, route->query_rules());
  http::remove_conditions(out.fields);
  const auto decides_it = [](const config::HeaderRule& rule) {
    return equal_ignoring_case(rule.name, "Accept-Encoding");
  };
  if (std::ranges::none_of(route->request_headers, decides_it)) {
    out.fields.set("Accept-Encoding", http::accept_encoding_value(codings));
  }
  return out;
}

bool Visit::sends_cookie() const {
  return !route->ignores_cookies && http::has_cookies(request.fields);
}

bool Visit::cookie_rules_out(http::FieldsView response) const {
  return sends_cookie() && http::may_depend_on_cookie(response, report.time);
}

std::shared_ptr<const std::atomic<bool>> Visit::watch_client() {
  if (!client_left) {
    client_left = std::make_shared<std::atomic<bool>>(false);
    client_watch.emplace(exchange, [left = client_left.get()] { *left = true; });
  }
  return client_left;
}

unsigned Visit::earlier_passes() const {
  unsigned passes = 0;
  http::for_each_member(request.fields, "CDN-Loop", [&](std::string_view mark) {
    if (mark == loop_mark(worker.cache)) ++passes;
  });
  return passes;
}

void Visit::start_response(net::ResponseHead head, const http::Freshness* freshness) {
  report.status = head.status;
  if (hop != nullptr) {
    hop->freshness = freshness != nullptr ? std::optional(*freshness) : std::nullopt;
    return exchange.start_response(head);
  }
  http::Fields& own = scratch.own_fields;
  std::string& text = scratch.text;
  own.clear();
  if (freshness != nullptr) {
    const Time now = worker.clock().now();
    text.clear();
    http::append_decimal(text, freshness->age(now) / std::chrono::seconds(1));
    own.add("Age", text);
    if (status.forward == http::Forward::none) status.ttl = freshness->ttl(now);
  }
  text.clear();
  http::append_cache_status(text, status);
  own.add("Cache-Status", text);
  own.add("Via", "1.1 larder");
  head.more_fields = own;

  http::Fields ruled;
  if (route != nullptr && !route->response_headers.empty()) {
    ruled = http::Fields(head.fields);
    for (const http::Field field : own) ruled.add(field.name, field.value);
    apply_to_response(route->response_headers, head.status, ruled);
    head.fields = ruled;
    head.more_fields = {};
  }
  exchange.start_response(head);
  report.first_byte = worker.clock().monotonic() - arrival;
}

net::Task<> Visit::answer_locally(int code, std::string_view reason, std::string_view explanation) {
  report.outcome = code < 400 ? telemetry::Outcome::local : telemetry::Outcome::error;
  report.reason = reason;
  status = {.forward = status.forward, .detail = reason, .generated = true};
  const std::string body = std::string(explanation) + '\n';
  http::Fields fields;
  fields.add("Content-Type", "text/plain");
  fields.add("Cache-Control", "no-store");
  fields.add("Date", http::format_date(worker.clock().now()));
  if (code == 429 || code == 503) fields.add("Retry-After", "1");
  start_response({.status = code, .fields = fields, .content_length = body.size()});
  report.complete = co_await exchange.send(body, true);
  report.body_bytes = request.is_head() ? 0 : body.size();
}

net::Task<> Visit::answer_failure(upstream::Failure failure) {
  using enum upstream::Failure;
  const std::string_view reason = upstream::to_string(failure);
  switch (failure) {
    case timeout:
      return answer_locally(504, reason, "The origin did not answer in time.");
    case busy:
    case abandoned:
      return answer_locally(503, reason, "All connections to the origin are in use.");
    case descriptors:
      return answer_locally(503, reason, "This node has no file descriptor left.");
    case upload_broken:
      return answer_locally(400, reason, "The request's body is malformed or cut short.");
    case upload_stalled:
      return answer_locally(408, reason, "The request's body took too long to arrive.");
    case upload_too_large:
      return answer_locally(net::kBodyTooLarge.status, reason, net::kBodyTooLarge.explanation);
    case malformed:
      return answer_locally(502, reason, "The origin's answer is not valid HTTP.");
    case head_too_large:
      return answer_locally(502, reason, "The head of the origin's answer is too large.");
    case closed:
      return answer_locally(502, reason, "The origin hung up without an answer.");
    default:
      return answer_locally(502, reason, "The origin cannot be reached.");
  }
}

void Visit::finish() {
  report.duration = worker.clock().monotonic() - arrival;
  worker.reporter.request_ended(report);
  if (worker.peers != nullptr) worker.peers->note_served(*this);
}

}  // namespace larder::cache
