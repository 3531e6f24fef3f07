#include "server/admin/client.hpp"

#include <algorithm>
#include <future>
#include <thread>

#include "base/error.hpp"
#include "server/admin/messages.hpp"
#include "server/http/syntax.hpp"
#include "server/net/http1_reader.hpp"
#include "server/net/resolve.hpp"

namespace larder::admin {
namespace {

constexpr Duration kConnectTimeout = std::chrono::seconds(10);
constexpr Duration kTimeout = std::chrono::seconds(60);
constexpr std::size_t kLargestAnswer = kMiB;
// The node holds each attempt for 20 seconds, so these last about ten minutes.
constexpr int kMostAttempts = 30;
constexpr std::uint64_t kLongestRetrySeconds = 60;

struct Answer {
  int status = 0;
  std::string body;
  std::optional<std::uint64_t> retry_seconds;
};

// The Host is the address, since a node without a token accepts no name.
std::string request_text(const IpAddress& ip, const config::Admin& node, std::string_view body) {
  http::Fields fields;
  fields.add("Host", HostPort{ip.to_string(), node.address.port}.to_string());
  if (!node.token.empty()) fields.add("Authorization", "Bearer " + node.token);
  fields.add("Content-Type", "application/json");
  fields.add("Content-Length", std::to_string(body.size()));
  fields.add("Connection", "close");
  return fmt::format("POST /purge HTTP/1.1\r\n{}\r\n{}", fields.wire(), body);
}

// Unset unless a whole HTTP response came in time.
net::Task<std::optional<Answer>> read_answer(net::Stream& stream) {
  net::Http1Reader reader(stream, 4 * kKiB);
  const net::RawHead head = co_await reader.read_head(kLargestAnswer, kTimeout, kTimeout);
  http::Response response;
  if (head.problem != net::RawHead::Problem::none ||
      !reader.parser().parse_response(head.bytes, false, response)) {
    co_return std::nullopt;
  }
  Answer answer{.status = response.status};
  answer.retry_seconds =
      http::parse_decimal(response.fields.view().get("Retry-After").value_or(""));
  while (answer.body.size() <= kLargestAnswer) {
    const net::BodyPiece piece = co_await reader.read_body(kTimeout);
    answer.body += piece.bytes;
    if (piece.status == net::IoStatus::closed) co_return answer;
    if (piece.status != net::IoStatus::ok) break;
  }
  co_return std::nullopt;
}

net::Task<Answer> post(net::Loop& loop, const config::Admin& node, std::string_view body) {
  const std::string name = node.address.to_string();
  auto [addresses, error] = net::resolve(node.address.host);
  for (const IpAddress& ip : addresses) {
    net::Stream stream(loop);
    const net::IoStatus status = co_await stream.connect(ip, node.address.port, kConnectTimeout);
    if (status != net::IoStatus::ok) {
      error = status == net::IoStatus::timed_out ? "timed out" : stream.error();
      continue;
    }
    const std::string request = request_text(ip, node, body);
    co_await stream.write(request, kTimeout);  // A refusal may come before all of it is read.
    std::optional<Answer> answer = co_await read_answer(stream);
    if (!answer) throw UserError("{} gave no answer, so the purge may not have been made", name);
    co_return std::move(*answer);
  }
  throw UserError("cannot reach {} ({}): is a node running, with that admin address?", name, error);
}

net::Task<> fulfil(std::promise<Answer>& promise, net::Task<Answer> task) {
  try {
    Answer answer = co_await task;
    promise.set_value(std::move(answer));
  } catch (...) {
    promise.set_exception(std::current_exception());
  }
}

Answer post_and_wait(const config::Admin& node, std::string_view body) {
  std::promise<Answer> promise;
  std::future<Answer> future = promise.get_future();
  net::Loop loop(system_clock());
  loop.start("larder-purge");
  loop.post([&] { loop.spawn(fulfil(promise, post(loop, node, body))); });
  future.wait();
  loop.stop();
  return future.get();
}

bool asks_for_retry(const Answer& answer) {
  return answer.status == 429 && answer.retry_seconds && !error_message(answer.body).empty();
}

}  // namespace

cache::PurgeResult send_purge(const config::Admin& node, const cache::Purge& purge,
                              const std::function<void()>& on_retry) {
  const std::string body = to_json(purge);
  Answer answer = post_and_wait(node, body);
  for (int attempts = 1; asks_for_retry(answer) && attempts < kMostAttempts; ++attempts) {
    on_retry();
    std::this_thread::sleep_for(
        std::chrono::seconds(std::min(answer.retry_seconds.value_or(0), kLongestRetrySeconds)));
    answer = post_and_wait(node, body);
  }
  // The traffic port passes a POST on, and many origins answer any with 200.
  const auto result = parse_purge_result(answer.body, purge);
  if (answer.status == 200 && result) return *result;
  const std::string name = node.address.to_string();
  const std::string cause = error_message(answer.body);
  if (cause.empty()) {
    throw UserError("{} answered {}, but not as Larder's admin API does: is it the admin address?",
                    name, answer.status);
  }
  if (answer.status == 401 && node.token.empty()) {
    throw UserError("{} needs its token: use --config, or set LARDER_ADMIN_TOKEN", name);
  }
  throw UserError("{} answered {}: {}", name, answer.status, cause);
}

}  // namespace larder::admin
