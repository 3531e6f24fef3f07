#include "lab/live/replay.hpp"

#include <gtest/gtest.h>

#include <atomic>

#include "base/descriptors.hpp"
#include "lab/live/body.hpp"
#include "lab/live/origin.hpp"
#include "lab/live/outcome.hpp"
#include "lab/live/schedule.hpp"
#include "lab/trace/generator.hpp"
#include "lab/trace/text.hpp"
#include "tests/rig/origin.hpp"
#include "tests/support/process.hpp"

namespace larder::live {
namespace {

using namespace std::chrono_literals;

ServerUrl url_of(const test::Origin& server) {
  return {.address = server.address()};
}

// Requests for object 1, of 100 bytes, `gap` apart.
std::unique_ptr<trace::Source> repeats(int count, Duration gap = 1s) {
  std::vector<trace::Request> requests(count);
  for (int i = 0; i < count; ++i) requests[i] = {Time(1000s + i * gap), 1, 100};
  return trace::from_memory(std::move(requests));
}

std::string object() {
  return Body(1, 100).to_string();
}

std::string ok(const std::string& body, const std::string& fields = "") {
  return "HTTP/1.1 200 OK\r\nContent-Length: " + std::to_string(body.size()) + "\r\n" + fields +
         "\r\n" + body;
}

// The server says `bytes` to each request, and hangs up.
ReplayResult replay_against(const std::string& bytes, int requests = 1) {
  const test::Origin server([&](test::Call& call) {
    call.wire.send(bytes);
    call.wire.hang_up();
  });
  return replay(*repeats(requests), {.targets = {url_of(server)}, .connections = 1});
}

TEST(Replay, AgreesWithTheOriginOverManyConnections) {
  const unsigned connections = std::min<std::uint64_t>(1024, raise_descriptor_limit() / 3);
  const auto source = trace::generate({.requests = 3000, .objects = 500, .size = 2000});
  const Origin origin({.trace = source.get()});
  const ReplayResult result =
      replay(*source, {.targets = {parse_server_url(origin.url())}, .connections = connections});
  std::uint64_t bytes = 0;
  trace::for_each_request(*source, [&](const trace::Request& request) { bytes += request.size; });
  EXPECT_EQ(result.requests, 3000);
  EXPECT_EQ(result.errors, 0);
  EXPECT_EQ(result.bytes, bytes);
  EXPECT_EQ(result.miss_ratio(), 1);
  EXPECT_EQ(origin.tally().bytes, bytes);
  EXPECT_EQ(origin.tally().connections, connections);
}

TEST(Replay, ChecksALargeBodyWhoseSizeItSends) {
  const Origin origin;
  const ReplayResult result =
      replay(*repeats(1), {.targets = {parse_server_url(origin.url())}, .send_size = 200'000});
  EXPECT_EQ(result.errors, 0);
  EXPECT_EQ(result.bytes, 20'000'000);
}

TEST(Replay, AcceptsEveryFraming) {
  for (const std::string& bytes :
       {ok(object()), "HTTP/1.1 103 Early Hints\r\n\r\n" + ok(object()),
        "HTTP/1.0 200 OK\r\n\r\n" + object(),
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\n" + object().substr(0, 4) +
            "\r\n60\r\n" + object().substr(4) + "\r\n0\r\nTrailer: x\r\n\r\n"}) {
    const ReplayResult result = replay_against(bytes, 3);
    EXPECT_EQ(result.errors, 0) << bytes.substr(0, 40);
    EXPECT_EQ(result.bytes, 300);
  }
}

TEST(Replay, TellsWrongBytesFromOtherErrors) {
  std::string flipped = object();
  flipped[50] ^= 1;
  const auto cut = [](const std::string& bytes) { return bytes.substr(0, bytes.size() - 10); };
  const std::vector<std::pair<std::string, std::string>> cases{
      {ok(flipped), "wrong bytes"},
      {cut(ok(flipped)), "wrong bytes"},
      {ok(cut(object())), "wrong bytes"},
      {ok(""), "wrong bytes"},
      {ok(Body(2, 100).to_string()), "wrong bytes"},
      {cut(ok(object())), "connection cut"},
      {"HTTP/1.0 200 OK\r\n\r\n" + cut(object()), "connection cut"},
      {"", "connection cut"},
      {"HTTP/1.1 502 Bad Gateway\r\nContent-Length: 14\r\n\r\nthe origin died", "status 502"},
      {"SSH-2.0-OpenSSH\r\n\r\n", "malformed response"}};
  for (const auto& [bytes, cause] : cases) {
    const ReplayResult result = replay_against(bytes);
    ASSERT_EQ(result.errors, 1) << cause;
    EXPECT_EQ(result.failures.begin()->first, cause);
    EXPECT_EQ(result.wrong_bytes, cause == "wrong bytes" ? 1 : 0) << cause;
  }
}

TEST(Replay, CarriesOnAfterAFailureAndCountsOutcomes) {
  const std::vector<std::string> replies{
      ok(object(), "Cache-Status: larder; fwd=uri-miss; stored\r\n"), ok(object()).substr(0, 60),
      ok(object(), "Cache-Status: larder; hit\r\n"),
      ok(object(), "Cache-Status: larder; fwd=uri-miss; collapsed\r\n"),
      ok(object(), "Cache-Status: larder; fwd=stale; fwd-status=304\r\n")};
  const test::Origin server([&](test::Call& call) {
    call.wire.send(replies.at(call.number - 1));
    if (call.number == 2) call.wire.hang_up();
  });
  const ReplayResult result = replay(*repeats(5), {.targets = {url_of(server)}, .connections = 1});
  EXPECT_EQ(result.errors, 1);
  EXPECT_EQ(std::tuple(result.hits, result.collapsed, result.revalidated), std::tuple(1, 1, 1));
  EXPECT_EQ(result.miss_ratio(), 0.25);
  EXPECT_EQ(result.byte_miss_ratio(), 0.25);
}

TEST(Replay, TimesOutOnASilentServer) {
  const test::Origin server([](test::Call& /*call*/) {});
  const ReplayResult result = replay(*repeats(1), {.targets = {url_of(server)}, .timeout = 100ms});
  ASSERT_EQ(result.errors, 1);
  EXPECT_TRUE(contains(result.failures.begin()->first, "timeout"));
}

TEST(Replay, AsksTargetsInTurnForOneHostAndOutlivesADeadOne) {
  std::atomic<int> with_host = 0;
  const ServerUrl dead{.address = test::dead_address()};
  const test::Origin live([&](test::Call& call) {
    if (call.request["Host"] == dead.authority()) ++with_host;
    call.wire.send(ok(object()));
  });
  const ReplayResult result =
      replay(*repeats(10), {.targets = {dead, url_of(live)}, .connections = 1});
  EXPECT_EQ(result.targets[0].errors, 5);
  EXPECT_EQ(result.targets[1].errors, 0);
  EXPECT_EQ(with_host, 5);
}

TEST(Replay, GivesUpWhenNobodyListens) {
  const ServerUrl dead{.address = test::dead_address()};
  const ReplayResult result = replay(*repeats(10'000), {.targets = {dead}, .connections = 1});
  EXPECT_FALSE(result.complete);
  EXPECT_EQ(result.errors, result.requests);
  EXPECT_LT(result.requests, 100);
}

TEST(Replay, OpenLoopCountsTheWaitForAConnectionAsLatency) {
  const Origin origin({.default_size = 100, .delay = 20ms});
  const ReplayResult result = replay(
      *repeats(5, 0s), {.targets = {parse_server_url(origin.url())}, .connections = 1, .speed = 1});
  EXPECT_GE(result.latency.max(), 100ms);
}

TEST(Schedule, KeepsThePaceRoundAfterRound) {
  const auto source = repeats(3, 10s);
  const ReplayOptions options{.speed = 10, .duration = 7s};
  Schedule schedule(*source, options);
  std::vector<Duration> due;
  while (const auto item = schedule.next(0s)) due.push_back(item->due);
  EXPECT_EQ(due, (std::vector<Duration>{0s, 1s, 2s, 3s, 4s, 5s, 6s}));
}

TEST(Outcome, IsReadFromEachProxysLabel) {
  const std::vector<std::tuple<std::string, std::string, Outcome>> cases{
      {"cache-status", "larder; hit; ttl=60", Outcome::hit},
      {"cache-status", "larder; fwd=stale; fwd-status=200; stored", Outcome::miss},
      {"cache-status", "larder; fwd=uri-miss; collapsed=?0", Outcome::miss},
      {"cache-status", "larder; fwd=bypass; detail=\"a; hit, b; hit\"", Outcome::miss},
      {"cache-status", "peer; hit, larder; fwd=uri-miss", Outcome::hit},
      {"x-cache-status", "EXPIRED", Outcome::miss},
      {"x-cache-status", "REVALIDATED", Outcome::revalidated},
      {"x-cache", "MISS from hit.example", Outcome::miss},
      {"x-cache", "MISS, HIT", Outcome::hit},
      {"x-varnish", "32770 3", Outcome::hit},
      {"server", "hit", Outcome::unlabelled}};
  for (const auto& [name, value, outcome] : cases) {
    EXPECT_EQ(outcome_of({.fields = {{name, value}}}), outcome) << value;
  }
}

TEST(Latencies, PercentilesAreWithinOnePercent) {
  Latencies latencies;
  for (int micros = 1; micros <= 100'000; ++micros) latencies.add(Duration(micros));
  for (const double share : {0.001, 0.5, 0.9, 0.99}) {
    EXPECT_GE(latencies.percentile(share).count(), share * 100'000);
    EXPECT_LE(latencies.percentile(share).count(), share * 101'000);
  }
  EXPECT_EQ(latencies.percentile(1), 100ms);
}

TEST(ReplayCommand, ReportsAsJsonAndFailsOnErrors) {
  const Origin origin({.default_size = 10});
  const test::Finished good =
      test::run_larder({"replay", "-", "--target", origin.url(), "--format", "json"}, "1 5 10\n");
  EXPECT_EQ(good.exit_code, 0) << good.err;
  EXPECT_TRUE(good.out.starts_with(R"({"requests":1,"errors":0,"wrong_bytes":0,)")) << good.out;

  const ServerUrl dead{.address = test::dead_address()};
  const test::Finished bad =
      test::run_larder({"replay", "-", "--target", dead.to_string()}, "1 5 10\n");
  EXPECT_EQ(bad.exit_code, 1);
  EXPECT_TRUE(contains(bad.err, "cannot connect")) << bad.err;
}

TEST(ReplayCommand, SaysWithItsResultsThatTheTraceHasNoSizes) {
  const Origin origin({.default_size = 10});
  const test::Finished got = test::run_larder(
      {"replay", "-", "--target", origin.url(), "--send-size"}, "time,url\n1,/a\n");
  EXPECT_TRUE(got.out.starts_with("Warning: objects without a size")) << got.out << got.err;
}

}  // namespace
}  // namespace larder::live
