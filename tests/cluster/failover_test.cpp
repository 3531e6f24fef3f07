#include <fmt/core.h>

#include <future>

#include "tests/cluster/cable.hpp"
#include "tests/rig/stalling_disk.hpp"
#include "tests/scenario/expect.hpp"
#include "tests/support/process.hpp"

namespace larder::test {
namespace {

using namespace std::chrono_literals;

// Moves a node's clock on until the call has returned.
Message while_time_passes(TestNode& node, const std::function<Message()>& call) {
  std::future<Message> answer = std::async(std::launch::async, call);
  while (answer.wait_for(20ms) != std::future_status::ready) node.clock.advance(250ms);
  return answer.get();
}

TEST(Failover, AFrozenOwnerIsWaitedForOnceAndTakenBack) {
  CabledCluster cluster(2, echo_target);
  const std::string target = cluster.target_of(cluster.name(1));
  for (int i = 0; i < 2; ++i) EXPECT_TRUE(has_body(cluster[0].get(target), target));
  cluster.cable.frozen = true;
  EXPECT_TRUE(
      has_body(while_time_passes(cluster[0], [&] { return cluster[0].get(target); }), target));
  EXPECT_LT(cluster[0].clock.monotonic(), 30s);
  // The clock stands still, so this cannot have waited.
  EXPECT_TRUE(says(cluster[0].get(target), "hit"));
  EXPECT_TRUE(contains(cluster[0].admin("/cluster").body, R"("up":false)"));

  cluster.cable.frozen = false;
  await([&] {
    cluster[0].clock.advance(100ms);
    return peers_up(cluster[0]) == 1;
  });
  const double served = cluster.total("larder_cluster_forwarded_total");
  EXPECT_TRUE(has_body(cluster[0].get(target), target));
  EXPECT_EQ(cluster.total("larder_cluster_forwarded_total"), served + 1);
}

TEST(Failover, AnOwnerThatWaitsForTheOriginIsWaitedFor) {
  const auto script = [](Call& call) {
    call.hold("answer");
    echo_target(call);
  };
  CabledCluster cluster(2, script, "", "secret: s, connect_timeout: 1m");
  const std::string target = cluster.target_of(cluster.name(1));
  std::deque<Wire> client = cluster[0].begin(1, target);
  cluster.origin.request(1);
  cluster.advance(20s);
  await([&] { return contains(cluster.cable.to_node(), "POST /notice"); });
  cluster.origin.release("answer");
  EXPECT_TRUE(has_body(client[0].read(), target));
  EXPECT_EQ(cluster.origin.requests(), 1);
}

TEST(Failover, AnOwnerWhoseDiskStallsIsPassedOver) {
  const auto disk = std::make_shared<StallingDisk>();
  CabledCluster cluster(
      2, echo_target, "store: {path: store, size: 32MiB}\norigin: {urls: ORIGIN, read_timeout: 1h}",
      "secret: s", {.device = disk});
  const std::string target = cluster.target_of(cluster.name(1));
  cluster[0].get(target);
  cluster.restart_second();
  disk->stall_reads(true);
  const std::deque<Wire> stuck = cluster[0].begin(1, target);
  cluster[1].await_metric("larder_cluster_served_total", 1);
  cluster[1].clock.advance(2s);
  EXPECT_TRUE(
      has_body(while_time_passes(cluster[0], [&] { return cluster[0].get(target); }), target));
  EXPECT_EQ(peers_up(cluster[0]), 0);
  disk->stall_reads(false);
}

struct Transfer {
  std::string name;
  std::size_t size;
  bool has_validator;
  std::string fields;
};

class DeathInABody : public testing::TestWithParam<std::tuple<Transfer, bool>> {};

TEST_P(DeathInABody, IsHiddenFromTheClient) {
  const auto& [transfer, has_stand_in] = GetParam();
  std::string body = content(transfer.size);
  for (char& c : body) c = static_cast<char>('0' + (c & 63));
  const auto script = [&, validated = transfer.has_validator](Call& call) {
    const char* fields = "Cache-Control: max-age=100\r\nContent-Type: text/plain\r\n";
    validated ? call.serve(body, "1", fields) : call.reply(200, fields, body);
  };
  CabledCluster cluster(has_stand_in ? 3 : 2, script);
  if (has_stand_in) {
    cluster.list(0, {fmt::format("{{address: {}, weight: 0}}", cluster.name(0)), cluster.name(1),
                     cluster.name(2)});
  }
  const std::string target = cluster.target_of(cluster.name(1));
  cluster[0].get(target);
  const Message expected = cluster[0].get(target, transfer.fields);
  cluster.cable.budget = std::ssize(expected.body) / 2;
  EXPECT_TRUE(has_body(cluster[0].get(target, transfer.fields), expected.body, expected.status()));
  EXPECT_EQ(cluster[0].metrics().total("larder_cluster_failovers_total"), 1);
  cluster[0].await_metric("larder_requests_total", 3);
  EXPECT_EQ(cluster[0].metrics().total("larder_incomplete_responses_total"), 0);
}

INSTANTIATE_TEST_SUITE_P(
    Failover, DeathInABody,
    testing::Combine(
        testing::Values(Transfer{"Small", 100'000, false, ""}, Transfer{"Large", 600'000, true, ""},
                        Transfer{"WithoutValidator", 600'000, false, ""},
                        Transfer{"Range", 600'000, true, "Range: bytes=1000-500000\r\n"},
                        Transfer{"Ranges", 600'000, true, "Range: bytes=0-9,1000-500000\r\n"},
                        Transfer{"Compressed", 400'000, true, "Accept-Encoding: zstd\r\n"}),
        testing::Bool()),
    [](const auto& named) {
      return std::get<0>(named.param).name + (std::get<1>(named.param) ? "ByAPeer" : "Here");
    });

TEST(Failover, AnotherVersionIsNeverSplicedOn) {
  for (const bool validated : {true, false}) {
    CabledCluster cluster(2, [&](Call& call) {
      const std::string body = content(600'000, call.number);
      validated ? call.serve(body, std::to_string(call.number)) : call.reply(200, kCacheable, body);
    });
    const std::string target = cluster.target_of(cluster.name(1));
    const std::string first = cluster[0].get(target).body;
    cluster.cable.budget = 300'000;
    const Message cut = cluster[0].get(target);
    EXPECT_FALSE(cut.whole);
    EXPECT_TRUE(first.starts_with(cut.body));
  }
}

TEST(Failover, ASourceWithoutALengthMustEndWhereTheFirstDid) {
  const std::string body = content(600'000);
  for (const std::string_view more : {"", "x"}) {
    CabledCluster cluster(2, [&](Call& call) {
      call.start(200, kCacheable, -1);
      call.wire.send(chunk(body) + (call.number > 1 && !more.empty() ? chunk("x") : "") +
                     "0\r\n\r\n");
    });
    const std::string target = cluster.target_of(cluster.name(1));
    cluster[0].get(target);
    cluster.cable.budget = 300'000;
    const Message response = cluster[0].get(target);
    EXPECT_EQ(response.whole, more.empty());
    EXPECT_TRUE(body.starts_with(response.body));
  }
}

TEST(Failover, AnEventStreamThatBreaksIsCut) {
  CabledCluster cluster(2, [](Call& call) {
    call.start(200, "Content-Type: text/event-stream\r\n", -1);
    call.wire.send(chunk("data: 1\n\n"));
    call.hold("end");
  });
  Wire client(cluster[0].address());
  client.ask("GET", cluster.target_of(cluster.name(1)));
  Message response = client.read_head();
  client.read_body(response, 9);
  cluster.cable.budget = 0;
  client.read_body(response);
  EXPECT_FALSE(response.whole);
  EXPECT_EQ(cluster.origin.requests(), 1);
  cluster.origin.release("end");
}

TEST(Failover, AClientThatLeavesASilentStreamFreesBothNodes) {
  std::atomic<bool> ended = false;
  TestCluster cluster(2, [&](Call& call) {
    call.start(200, "Content-Type: text/event-stream\r\n", -1);
    ended = call.wire.ends();
  });
  const std::string target = cluster.target_of(cluster.name(1));
  EXPECT_EQ(cluster[0].begin(1, target)[0].read_head().status(), 200);
  const Duration start = cluster[0].clock.monotonic();
  await([&] {
    cluster.advance(200ms);
    return ended.load();
  });
  EXPECT_LT(cluster[0].clock.monotonic() - start, 30min);
  EXPECT_EQ(cluster.origin.requests(), 1);
}

}  // namespace
}  // namespace larder::test
