#include "server/admin/api.hpp"

#include <algorithm>
#include <array>

#include "base/error.hpp"
#include "server/admin/cluster.hpp"
#include "server/admin/dashboard.hpp"
#include "server/admin/guard.hpp"
#include "server/admin/messages.hpp"
#include "server/http/syntax.hpp"
#include "server/http/url.hpp"

namespace larder::admin {
namespace {

constexpr std::size_t kLargestBody = 64 * kKiB;
constexpr std::string_view kPlainText = "text/plain; charset=utf-8";

struct Call {
  net::Exchange& exchange;
  Monitor& monitor;
  cache::Control& cache;
};

net::Task<Reply> health(const Call& /*call*/) {
  co_return Reply{.content_type = kPlainText, .body = "ok\n"};
}

net::Task<Reply> readiness(const Call& call) {
  const Phase phase = call.monitor.status().phase;
  co_return Reply{.status = phase == Phase::ready ? 200 : 503,
                  .content_type = kPlainText,
                  .body = fmt::format("{}\n", to_string(phase))};
}

net::Task<Reply> metrics(const Call& call) {
  co_return Reply{.content_type = "text/plain; version=0.0.4; charset=utf-8",
                  .body = call.monitor.scrape()};
}

net::Task<Reply> advice(const Call& call) {
  co_return Reply{.body = call.monitor.advice()};
}

net::Task<Reply> members(const Call& call) {
  co_return Reply{.body = cluster_json(call.monitor.status().cluster.get())};
}

net::Task<Reply> summary(const Call& call) {
  co_return Reply{.body = call.monitor.summary()};
}

net::Task<Reply> history(const Call& call) {
  constexpr std::string_view kParameter = "span=";
  std::string_view span = http::query_of(call.exchange.request().target);
  if (span.starts_with(kParameter)) span.remove_prefix(kParameter.size());
  co_return Reply{.body = call.monitor.history(span, call.exchange.loop().clock())};
}

// Gives the refusal if the body cannot be had.
net::Task<std::optional<Reply>> read_body(net::Exchange& exchange, std::string& body) {
  for (std::uint64_t size = exchange.request().body_size.value_or(0); size <= kLargestBody;) {
    const net::BodyPiece piece = co_await exchange.read_body();
    if (piece.status != net::IoStatus::ok && piece.status != net::IoStatus::closed) {
      const bool late = piece.status == net::IoStatus::timed_out;
      co_return error_reply(late ? 408 : 400, "the body did not arrive whole");
    }
    size = body.append(piece.bytes).size();
    if (piece.status == net::IoStatus::closed && size <= kLargestBody) co_return std::nullopt;
  }
  co_return error_reply(413, fmt::format("the body is over {}", format_size(kLargestBody)));
}

net::Task<Reply> purge(const Call& call) {
  std::string body;
  std::optional<Reply> refusal = co_await read_body(call.exchange, body);
  if (refusal) co_return std::move(*refusal);
  const cache::Purge asked = parse_purge(body);
  cache::PurgeAdmission admission = co_await call.cache.admit(call.exchange.loop(), asked);
  if (!admission.admitted) {
    Reply busy = error_reply(429, "not purged: too many purges await the sweep, so send it again");
    busy.fields.add("Retry-After", "1");
    co_return busy;
  }
  cache::PurgeResult result = co_await call.cache.purge(call.exchange.loop(), asked);
  result.warnings = std::move(admission.warnings);
  call.monitor.count_purge(asked.kind);
  co_return Reply{.status = result.durable ? 200 : 503, .body = to_json(asked, result)};
}

// A plus stays one: a URL holds no spaces for it to stand for.
std::string percent_decoded(std::string_view text) {
  std::string decoded;
  while (!text.empty()) {
    const std::optional<char> escaped = http::escaped_byte(text);
    decoded += escaped.value_or(text[0]);
    text.remove_prefix(escaped ? 3 : 1);
  }
  return decoded;
}

net::Task<Reply> inspect(const Call& call) {
  constexpr std::string_view kParameter = "url=";
  const std::string_view query = http::query_of(call.exchange.request().target);
  if (!query.starts_with(kParameter)) throw UserError("ask for /inspect?url=http://host/path");
  // All the rest, so that a URL pasted with its own & works.
  const std::string url = percent_decoded(query.substr(kParameter.size()));
  const cache::Inspection inspection = co_await call.cache.inspect(call.exchange.loop(), url);
  co_return Reply{.body = to_json(inspection)};
}

enum class Access { anyone, guarded };

struct Endpoint {
  std::string_view path;
  std::string_view method;
  Access access;
  net::Task<Reply> (*answer)(const Call&);
};

constexpr auto kEndpoints = std::to_array<Endpoint>({
    {"/healthz", "GET", Access::anyone, health},
    {"/readyz", "GET", Access::anyone, readiness},
    {"/metrics", "GET", Access::guarded, metrics},
    {"/advice", "GET", Access::guarded, advice},
    {"/status", "GET", Access::guarded, summary},
    {"/history", "GET", Access::guarded, history},
    {"/cluster", "GET", Access::guarded, members},
    {"/inspect", "GET", Access::guarded, inspect},
    {"/purge", "POST", Access::guarded, purge},
});

std::optional<Reply> check_access(const http::Request& request, Access access,
                                  std::string_view token) {
  if (access == Access::anyone) return std::nullopt;
  if (auto refusal = check_caller(request, token)) return refusal;
  return check_same_origin(request);
}

std::optional<Reply> check_method(const http::Request& request, std::string_view method) {
  if (request.method == method || (request.is_head() && method == "GET")) return std::nullopt;
  Reply refusal = error_reply(405, fmt::format("use {}", method));
  refusal.fields.add("Allow", method == "GET" ? "GET, HEAD" : method);
  return refusal;
}

// The page holds no data, so another site may link to it. It needs no token: it asks for one.
std::optional<Reply> answer_for_dashboard(const http::Request& request, std::string_view token) {
  std::optional<Reply> file = dashboard_file(http::path_of(request.target));
  if (!file) return std::nullopt;
  if (auto refusal = token.empty() ? check_caller(request, token) : std::nullopt) return refusal;
  if (auto refusal = check_method(request, "GET")) return refusal;
  return file;
}

net::Task<Reply> answer(const Call& call, std::string_view token) {
  const http::Request& request = call.exchange.request();
  if (auto reply = answer_for_dashboard(request, token)) co_return std::move(*reply);
  const auto* endpoint =
      std::ranges::find(kEndpoints, http::path_of(request.target), &Endpoint::path);
  const bool is_known = endpoint != kEndpoints.end();
  auto refusal = check_access(request, is_known ? endpoint->access : Access::guarded, token);
  if (refusal) co_return std::move(*refusal);
  if (!is_known) co_return error_reply(404, "this is Larder's admin port: / is its dashboard");
  refusal = check_method(request, endpoint->method);
  if (refusal) co_return std::move(*refusal);
  try {
    co_return co_await endpoint->answer(call);
  } catch (const UserError& error) {
    co_return error_reply(400, error.what());
  }
}

}  // namespace

Api::Api(config::Admin settings, Monitor& monitor, cache::Control& cache)
    : settings_(std::move(settings)), monitor_(monitor), cache_(cache) {
  // An inspected URL may be three times its length once encoded.
  limits_.url_size *= 3;
  limits_.connections = 1024;
  limits_.connections_per_client = 0;
  limits_.body_timeout = std::chrono::seconds(10);
}

net::Task<> Api::handle(net::Exchange& exchange) {
  const Call call{exchange, monitor_, cache_};
  Reply reply = co_await answer(call, settings_.token);
  reply.fields.add("Content-Type", reply.content_type);
  reply.fields.add("Cache-Control", "no-store");
  reply.fields.add("X-Content-Type-Options", "nosniff");
  reply.fields.add("Cross-Origin-Resource-Policy", "same-origin");
  reply.fields.add("Content-Security-Policy", reply.security_policy);
  exchange.start_response(
      {.status = reply.status, .fields = reply.fields, .content_length = reply.body.size()});
  co_await exchange.send(std::string_view(reply.body), true);
}

}  // namespace larder::admin
