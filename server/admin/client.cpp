#include "server/admin/client.hpp"

#include <algorithm>
#include <future>
#include <thread>

#include "base/error.hpp"
#include "server/admin/messages.hpp"
#include "server/http/syntax.hpp"
#include "server/upstream/http_client.hpp"

namespace larder::admin {
namespace {

constexpr Duration kConnectTimeout = std::chrono::seconds(10);
constexpr Duration kTimeout = std::chrono::seconds(60);
constexpr std::size_t kLargestResponse = kMiB;
// The node holds each attempt for 20 seconds, so these last about ten minutes.
constexpr int kMostAttempts = 30;
constexpr std::uint64_t kLongestRetrySeconds = 60;

struct PurgeResponse {
  int status = 0;
  std::string body;
  std::optional<std::uint64_t> retry_seconds;
};

// Host is the IP address, since a node without a token refuses a request that has a name there.
std::string request_text(const IpAddress& ip, const config::Admin& node, std::string_view body) {
  http::Fields fields;
  if (!node.token.empty()) fields.add("Authorization", "Bearer " + node.token);
  fields.add("Content-Type", "application/json");
  fields.add("Connection", "close");
  const std::string host = HostPort{ip.to_string(), node.address.port}.to_string();
  return upstream::format_request({"POST", "/purge", host, fields}, body);
}

net::Task<PurgeResponse> post(net::Loop& loop, const config::Admin& node, std::string_view body) {
  const std::string name = node.address.to_string();
  const upstream::ConnectOptions options{net::resolve(node.address.host), node.address.port,
                                         kConnectTimeout};
  upstream::HttpClient client(loop);
  upstream::Failure failure = co_await client.connect(options);
  if (failure != upstream::Failure::none) {
    throw UserError("cannot reach {} ({}): is a node running, with that admin address?", name,
                    client.error_or("timed out"));
  }
  const std::string request = request_text(client.connection()->address, node, body);
  // A failed send is ignored, since the node may refuse the request before it has read all of it.
  co_await client.send(request, kTimeout);
  failure = co_await client.read_head(kLargestResponse, kTimeout);
  std::optional<std::string> text;
  if (failure == upstream::Failure::none)
    text = co_await client.read_whole_body(kLargestResponse, kTimeout);
  if (!text) throw UserError("{} gave no answer, so the purge may not have been made", name);
  const http::Response& head = client.response();
  co_return PurgeResponse{head.status, std::move(*text),
                          http::parse_decimal(head.fields.get("Retry-After").value_or(""))};
}

net::Task<> fulfil(std::promise<PurgeResponse>& promise, net::Task<PurgeResponse> task) {
  try {
    PurgeResponse response = co_await task;
    promise.set_value(std::move(response));
  } catch (...) {
    promise.set_exception(std::current_exception());
  }
}

PurgeResponse post_and_wait(const config::Admin& node, std::string_view body) {
  std::promise<PurgeResponse> promise;
  std::future<PurgeResponse> future = promise.get_future();
  net::Loop loop(system_clock());
  loop.start("larder-purge");
  loop.post([&] { loop.spawn(fulfil(promise, post(loop, node, body))); });
  future.wait();
  loop.stop();
  return future.get();
}

bool asks_for_retry(const PurgeResponse& response) {
  return response.status == 429 && response.retry_seconds && !error_message(response.body).empty();
}

}  // namespace

cache::PurgeResult send_purge(const config::Admin& node, const cache::Purge& purge,
                              const std::function<void()>& on_retry) {
  const std::string body = to_json(purge);
  PurgeResponse response = post_and_wait(node, body);
  for (int attempts = 1; asks_for_retry(response) && attempts < kMostAttempts; ++attempts) {
    on_retry();
    std::this_thread::sleep_for(
        std::chrono::seconds(std::min(response.retry_seconds.value_or(0), kLongestRetrySeconds)));
    response = post_and_wait(node, body);
  }
  // The traffic port passes a POST on, and many origins answer any with 200.
  const auto result = parse_purge_result(response.body, purge);
  if (response.status == 200 && result) return *result;
  const std::string name = node.address.to_string();
  const std::string cause = error_message(response.body);
  if (cause.empty()) {
    throw UserError("{} answered {}, but not as Larder's admin API does: is it the admin address?",
                    name, response.status);
  }
  if (response.status == 401 && node.token.empty()) {
    throw UserError("{} needs its token: use --config, or set LARDER_ADMIN_TOKEN", name);
  }
  throw UserError("{} answered {}: {}", name, response.status, cause);
}

}  // namespace larder::admin
