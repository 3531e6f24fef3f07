#include "server/upstream/http_client.hpp"

#include <gtest/gtest.h>

#include <future>

#include "tests/rig/origin.hpp"

namespace larder::upstream {
namespace {

using namespace std::chrono_literals;

struct Seen {
  Failure failure = Failure::none;
  int status = 0;
  std::optional<std::string> body;
  bool reusable = false;
  std::string error;
};

net::Task<> get_from(net::Loop& loop, ConnectOptions options, HttpClient::ExtendTimeout extend,
                     Duration timeout, std::promise<Seen>& promise) {
  HttpClient client(loop, std::move(extend));
  const std::string request = format_request({"GET", "/", "a"});
  Seen seen;
  seen.failure = co_await client.connect(options);
  if (seen.failure == Failure::none) seen.failure = co_await client.send(request, 60s);
  if (seen.failure == Failure::none) seen.failure = co_await client.read_head(100, timeout);
  if (seen.failure == Failure::none) seen.body = co_await client.read_whole_body(5, timeout);
  seen.status = client.response().status;
  seen.reusable = client.is_reusable();
  seen.error = client.error_or("");
  promise.set_value(seen);
}

Seen get(const ConnectOptions& options, const HttpClient::ExtendTimeout& extend = {},
         Duration timeout = 60s) {
  std::promise<Seen> promise;
  std::future<Seen> future = promise.get_future();
  net::Loop loop(system_clock());
  loop.start("client");
  loop.post([&] { loop.spawn(get_from(loop, options, extend, timeout, promise)); });
  future.wait();
  loop.stop();
  return future.get();
}

ConnectOptions options_for(const HostPort& address) {
  return {net::resolve(address.host), address.port, 60s};
}

// From a server that sends `response` and closes.
Seen get_response(const std::string& response) {
  const test::Origin origin([&](test::Call& call) {
    call.wire.send(response);
    call.wire.hang_up();
  });
  return get(options_for(origin.address()));
}

TEST(HttpClient, FramesARequest) {
  EXPECT_EQ(format_request({"GET", "/a", "h"}), "GET /a HTTP/1.1\r\nHost: h\r\n\r\n");
  EXPECT_EQ(format_request({"POST", "/"}, ""), "POST / HTTP/1.1\r\nContent-Length: 0\r\n\r\n");
  EXPECT_EQ(format_request({"POST", "/"}, "ab"), "POST / HTTP/1.1\r\nContent-Length: 2\r\n\r\nab");
  EXPECT_EQ(format_request({.method = "PUT", .target = "/", .chunked = true}),
            "PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n");
}

TEST(HttpClient, TellsBadHeadsApart) {
  const std::pair<std::string, Failure> cases[] = {
      {"", Failure::closed},
      {"HTTP/1.1 200 OK\r\n", Failure::malformed},
      {"HTTP/1.1 200 OK\n\n", Failure::malformed},
      {"HTTP/1.1 200 OK\r\nContent-Length: x\r\n\r\n", Failure::malformed},
      {"HTTP/1.1 200 OK\r\nA: " + std::string(100, 'a') + "\r\n\r\n", Failure::head_too_large}};
  for (const auto& [response, failure] : cases) {
    const Seen seen = get_response(response);
    EXPECT_EQ(seen.failure, failure) << response;
    EXPECT_EQ(seen.status, 0) << response;
    EXPECT_FALSE(seen.reusable) << response;
  }
}

TEST(HttpClient, GivesOnlyAWholeBodyWithinTheLimit) {
  const std::string head = "HTTP/1.1 200 OK\r\nContent-Length: ";
  EXPECT_EQ(get_response(head + "5\r\n\r\n12345").body, "12345");
  EXPECT_EQ(get_response(head + "5\r\n\r\n1234").body, std::nullopt);
  EXPECT_EQ(get_response(head + "6\r\n\r\n123456").body, std::nullopt);
}

TEST(HttpClient, ReusesAConnectionOnlyAfterACleanEnd) {
  const std::string head = "HTTP/1.1 200 OK\r\nContent-Length: 1\r\n";
  EXPECT_TRUE(get_response(head + "\r\na").reusable);
  EXPECT_FALSE(get_response(head + "\r\nab").reusable);
  EXPECT_FALSE(get_response(head + "Connection: close\r\n\r\na").reusable);
}

TEST(HttpClient, NamesTheCauseOfAFailedConnection) {
  const Seen refused = get(options_for(test::dead_address()));
  EXPECT_EQ(refused.failure, Failure::connect);
  EXPECT_EQ(refused.error, "Connection refused");
  const Seen unknown = get({.resolved = {.error = "no such name"}});
  EXPECT_EQ(unknown.failure, Failure::dns);
  EXPECT_EQ(unknown.error, "no such name");
}

TEST(HttpClient, WaitsPastATimeoutOnlyIfItsCallerExtendsIt) {
  test::Origin origin([](test::Call& call) {
    call.hold("extended");
    call.reply(200, "", "late");
  });
  EXPECT_EQ(get(options_for(origin.address()), {}, 1ms).failure, Failure::timeout);
  const auto extend = [&](Duration /*silence*/) {
    origin.release("extended");
    return Duration::max();
  };
  EXPECT_EQ(get(options_for(origin.address()), extend, 1ms).body, "late");
}

}  // namespace
}  // namespace larder::upstream
