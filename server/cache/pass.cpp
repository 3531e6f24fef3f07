#include "server/cache/pass.hpp"

#include <absl/cleanup/cleanup.h>

#include <algorithm>
#include <exception>

#include "server/cache/purge.hpp"
#include "server/cache/purge_admission.hpp"
#include "server/cache/respond.hpp"
#include "server/cache/tunnel.hpp"
#include "server/http/conditional.hpp"
#include "server/http/date.hpp"
#include "server/http/names.hpp"
#include "server/http/tags.hpp"

namespace larder::cache {
namespace {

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

// RFC 9111, section 4.4, and RFC 9875.
net::Task<> invalidate(const Visit& visit, const http::Response& response) {
  const std::string& method = visit.request.method;
  std::vector<Purge> purges;
  for (const std::string& target :
       http::invalidated_targets(method, visit.url, response.status, response.fields)) {
    purges.push_back(purge_of(*visit.site, {visit.url.tls, visit.url.authority, target}));
  }
  for (const std::string& tag : http::invalidated_tags(method, response.fields)) {
    purges.push_back({Purge::Kind::tag, tag});
  }
  if (purges.empty()) co_return;
  const Purge::Kind last_kind = purges.back().kind;
  visit.worker.cache.purges_asked += purges.size();
  if (visit.worker.peers == nullptr) {
    for (const Purge& purge : purges) apply_purge(visit.worker.cache.store, purge, {});
  } else {
    co_await visit.worker.peers->invalidate(visit.key, std::move(purges));
  }
  // These cannot be refused, so the response is held back instead while the marks have no room.
  co_await wait_for_marks(visit.worker.loop, visit.worker.cache.store, last_kind,
                          store::MarkRoom::none, kLongestMarkWait);
}

net::Task<> converse(Visit& visit, Trip& trip) {
  const http::Response& response = trip.response();
  for (;;) {
    const bool answered = co_await trip.read_head();
    visit.report.origin_wait = trip.first_byte();
    if (!answered) co_return co_await visit.answer_failure(trip.fetch().failure());
    if (response.status >= 200 || response.status == 101) break;
    if (response.status == 100) continue;  // The client has had ours.
    const http::Fields fields = http::end_to_end(response.fields);
    const net::ResponseHead interim{response.status, response.reason, fields};
    co_await visit.exchange.send_interim(interim);
  }
  visit.status.forward_status = response.status;
  if (response.status == 101) co_return co_await tunnel(visit, trip);
  co_await invalidate(visit, response);
  co_await relay(visit, trip, true);
}

}  // namespace

std::string_view bypass_reason(const Visit& visit) {
  const http::Request& request = visit.request;
  if (!request.is_get() && !request.is_head()) return "method";
  if (request.body_size != 0) return "request-body";
  if (wants_websocket(request)) return "upgrade";
  if (http::has_origin_preconditions(request.fields)) return "precondition";
  return matches(visit.route->bypass, request) ? "rule" : "";
}

net::Task<> pass(Visit& visit, std::string_view reason) {
  visit.report.outcome = Outcome::bypass;
  visit.report.reason = reason;
  visit.status = {.forward = http::Forward::bypass, .detail = reason};
  if (reason == "method") visit.status = {.forward = http::Forward::method};

  origin::Outgoing outgoing = visit.outgoing();
  if (visit.request.body_size != 0) outgoing.body_source = &visit.exchange;
  if (reason == "upgrade") {
    outgoing.fields.add("Connection", "Upgrade");
    outgoing.fields.add("Upgrade", "websocket");
  }
  Trip trip(visit.worker, visit.site, *visit.route, std::move(outgoing));
  std::exception_ptr failure;
  try {
    co_await converse(visit, trip);
  } catch (...) {
    failure = std::current_exception();
  }
  co_await trip.fetch().finish_upload();
  if (failure) std::rethrow_exception(failure);
}

net::Task<> relay(Visit& visit, Trip& trip, bool is_final) {
  const http::Response& response = trip.response();
  http::Fields fields = http::end_to_end(response.fields);
  if (!fields.has("Date")) fields.add("Date", http::format_date(visit.worker.clock().now()));
  // A stream may be silent for hours, so no failed write would show that its client has left.
  if (trip.fetch().is_stream()) {
    visit.client_watch.emplace(visit.exchange, [&trip] { trip.fetch().cancel(); });
  } else if (!is_final) {
    trip.set_client_left(visit.watch_client());
  }
  const absl::Cleanup stop_watching = [&visit] { visit.client_watch.reset(); };
  const Reply reply{.status = response.status,
                    .reason = response.reason,
                    .fields = fields,
                    .size = response.content_length,
                    .is_final = is_final};
  co_await respond(visit, reply, trip);
}

}  // namespace larder::cache
