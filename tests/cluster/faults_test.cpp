#include <fmt/core.h>

#include <future>

#include "server/cluster/hot_copies.hpp"
#include "server/cluster/recent_purges.hpp"
#include "tests/cluster/cable.hpp"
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

// Its responses count the requests so far, and are tagged.
void count_requests(Call& call) {
  call.reply(200, "Cache-Control: max-age=100\r\nCache-Tag: news\r\nVary: X-Tongue\r\n",
             std::to_string(call.number));
}

std::string purge_of(std::string_view kind, std::string_view target) {
  if (kind == "tag") return R"({"tag": "news"})";
  return fmt::format(R"({{"{}": "https://example.test{}"}})", kind, target);
}

void heat(TestCluster& cluster, const std::string& target) {
  for (int i = 0; i < 40; ++i) {
    if (says(cluster[0].get(target), "hot-copy")) return;
  }
  FAIL() << "it never became hot";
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

class StallingDisk final : public store::Device {
 public:
  void read(std::uint64_t offset, std::span<char> into, Done done) override {
    std::unique_lock lock(mutex_);
    bytes_.copy(into.data(), into.size(), offset);
    if (stalled_) return waiting_.push_back(std::move(done));
    lock.unlock();
    done({});
  }
  void write(std::uint64_t offset, std::span<const char> bytes, Done done) override {
    std::unique_lock lock(mutex_);
    bytes_.replace(offset, bytes.size(), bytes.data(), bytes.size());
    lock.unlock();
    done({});
  }
  void sync(Done done) override { done({}); }

  void stall_reads(bool stalled) {
    std::unique_lock lock(mutex_);
    stalled_ = stalled;
    const std::vector<Done> waiting = std::exchange(waiting_, {});
    lock.unlock();
    for (const Done& done : waiting) done({});
  }

 private:
  std::mutex mutex_;
  std::string bytes_ = std::string(32 * kMiB, '\0');
  bool stalled_ = false;
  std::vector<Done> waiting_;
};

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

TEST(HotCopies, SpareTheOwnerAndHonourTheRequest) {
  TestCluster cluster(2, count_requests);
  const std::string target = cluster.target_of(cluster.name(1));
  heat(cluster, target);
  const double served = cluster.total("larder_cluster_served_total");
  cluster.advance(2s);
  const Message hot = cluster[0].get(target);
  EXPECT_TRUE(has_body(hot, "1"));
  EXPECT_EQ(hot["Age"], "2");
  EXPECT_TRUE(has_body(cluster[0].get(target, "Range: bytes=0-0\r\n"), "1", 206));
  EXPECT_EQ(cluster.total("larder_cluster_served_total"), served);
  EXPECT_EQ(cluster[0].metrics().total("larder_store_objects"), 0);

  EXPECT_TRUE(has_body(cluster[0].get(target, "X-Tongue: fr\r\n"), "2"));
  EXPECT_TRUE(has_body(cluster[0].get(target, "Cache-Control: max-age=1\r\n"), "3"));
  EXPECT_TRUE(has_body(cluster[0].get(target), "3"));
}

TEST(HotCopies, ShowWhatTheOwnerFetchedForAnotherNodeWithinTheirTime) {
  TestCluster cluster(2, count_requests);
  const std::string target = cluster.target_of(cluster.name(1));
  heat(cluster, target);
  EXPECT_TRUE(has_body(cluster[1].get(target, "Cache-Control: no-cache\r\n"), "2"));
  cluster.advance(5s);
  EXPECT_TRUE(has_body(cluster[0].get(target), "2"));
}

TEST(HotCopies, EndWhenThisNodeRelaysARenewalOrItsRulesChange) {
  TestCluster cluster(2, [](Call& call) {
    call.reply(200, std::string(kCacheable) + "Vary: Accept-Encoding\r\n",
               std::to_string(call.number));
  });
  const std::string target = cluster.target_of(cluster.name(1));
  heat(cluster, target);
  const char* const other_coding = "Cache-Control: no-cache\r\nAccept-Encoding: gzip\r\n";
  EXPECT_TRUE(has_body(cluster[0].get(target, other_coding), "2"));
  EXPECT_TRUE(has_body(cluster[0].get(target), "2"));

  heat(cluster, target);
  cluster.yaml = cluster.with_origin("routes: [{origin: ORIGIN, max_ttl: 9s}]");
  cluster.list_all();
  EXPECT_TRUE(says(cluster[0].get(target), "ttl=9"));
}

TEST(HotCopies, EndWithTheirFreshness) {
  TestCluster cluster(2, count_requests, "", "secret: s, hot_ttl: 1h");
  const std::string target = cluster.target_of(cluster.name(1));
  heat(cluster, target);
  cluster.advance(100s);
  EXPECT_FALSE(has_body(cluster[0].get(target), "1"));
}

TEST(HotCopies, EndWithAnyPurgeOrUnsafeRequestOnAnyNode) {
  TestCluster cluster(3, count_requests);
  const std::string target = cluster.target_of(cluster.name(1));
  for (const std::string kind : {"url", "prefix", "tag", "POST"}) {
    heat(cluster, target);
    if (kind == "POST") {
      cluster[2].ask("POST", target, "Content-Length: 0\r\n");
    } else {
      cluster[2].admin("/purge", purge_of(kind, kind == "url" ? target : "/"));
    }
    cluster.advance(1ms);
    const std::string next = std::to_string(cluster.origin.requests() + 1);
    EXPECT_TRUE(has_body(cluster[0].get(target), next)) << kind;
  }
}

// Through a new node that knows of no other.
void purge_at_first_alone(TestCluster& cluster, const std::string& purge) {
  const std::size_t stranger = cluster.add();
  cluster.list(stranger, {cluster.name(0)});
  EXPECT_TRUE(contains(cluster[stranger].admin("/purge", purge).body, R"("complete":true)"));
  cluster[stranger].node.reset();
}

TEST(HotCopies, AreNotMadeOfWhatIsPurgedHereAndNotYetAtTheOwner) {
  CabledCluster cluster(2, count_requests);
  const std::string target = cluster.target_of(cluster.name(1));
  heat(cluster, target);
  cluster.advance(1s);
  purge_at_first_alone(cluster, purge_of("tag", ""));
  for (int i = 0; i < 5; ++i) EXPECT_FALSE(says(cluster[0].get(target), "hot-copy"));
}

TEST(HotCopies, KeepWithinTheirSize) {
  cluster::HotCopies copies;
  for (int i = 0; i < 100; ++i) {
    const cluster::HotCopy copy{.key = std::to_string(i), .body = content(1000), .until = 1s};
    copies.keep(std::make_shared<cluster::HotCopy>(copy), 20'000);
    EXPECT_LE(copies.bytes(), 20'000);
  }
  EXPECT_TRUE(copies.find("99", {}, {}, 0s));
  EXPECT_FALSE(copies.find("0", {}, {}, 0s));
  copies.drop_expired(1s);
  EXPECT_EQ(copies.bytes(), 0);
}

TEST(RecentPurges, OneThatIsPushedOutCoversEverythingWhileItMayStillBeOnItsWay) {
  cluster::RecentPurges purges(2);
  for (const char* url : {"http://a/1", "http://a/2", "http://a/3"})
    purges.note({.text = url}, 10s, 5s);
  EXPECT_TRUE(purges.cover("https://a/1", {}, 9s, 15s));
  EXPECT_FALSE(purges.cover("https://a/1", {}, 11s, 15s));
  EXPECT_FALSE(purges.cover("https://a/4", {}, 9s, 16s));
  EXPECT_TRUE(purges.cover("https://a/3", {}, 9s, 16s));
}

TEST(Handover, ANewNodeAsksTheOldOwnerAndKeepsTheAge) {
  TestCluster cluster(2, echo_target);
  for (int i = 0; i < 60; ++i) cluster[0].get(fmt::format("/{}", i));
  cluster[0].clock.advance(30s);
  cluster[1].clock.advance(30s);
  cluster.add();  // Its clock is now behind theirs.
  cluster.list_all();
  for (int i = 0; i < 60; ++i) {
    const std::string target = fmt::format("/{}", i);
    const Message response = cluster[0].get(target);
    EXPECT_TRUE(has_body(response, target));
    EXPECT_EQ(response["Age"], "30");
  }
  EXPECT_EQ(cluster.origin.requests(), 60);
  const Samples samples = cluster[2].metrics();
  EXPECT_GT(samples.total("larder_store_objects"), 0);
  EXPECT_EQ(samples.at(R"(larder_cluster_handovers_total{result="hit"})"),
            samples.total("larder_store_objects"));
  const std::string moved = cluster.target_of(cluster.name(2));
  cluster[2].clock.advance(70s);
  EXPECT_TRUE(says(cluster[2].get(moved), "fwd=stale"));
}

TEST(Handover, CarriesABodyOfManyChunksWhole) {
  const std::string body = content(1'000'001);
  TestCluster cluster(2, [&](Call& call) { call.serve(body, "1"); });
  const std::string target = cluster.target_of(cluster.name(0));
  cluster.list(1, {});
  cluster[1].get(target);
  for (int i = 0; i < 2; ++i) EXPECT_TRUE(has_body(cluster[0].get(target), body));
  EXPECT_EQ(cluster.origin.requests(), 1);
}

TEST(Handover, BringsNothingBackThatWasPurgedAtTheNewOwner) {
  for (const std::string kind : {"url", "prefix", "tag"}) {
    TestCluster cluster(2, count_requests);
    const std::string target = cluster.target_of(cluster.name(0));
    // Node 1 has it, and does not hear of the purge.
    cluster.list(1, {});
    cluster[1].get(target);
    cluster.advance(1s);
    purge_at_first_alone(cluster, purge_of(kind, target));
    EXPECT_TRUE(has_body(cluster[0].get(target), "2")) << kind;
    EXPECT_EQ(cluster[0].metrics().at(R"(larder_cluster_handovers_total{result="miss"})"), 1);
  }
}

TEST(Handover, CountsAsAMissIfTheNewOwnersRulesRefuseIt) {
  TestCluster cluster(2, [](Call& call) {
    call.reply(200, "Set-Cookie: a=1\r\nCache-Control: max-age=60\r\n", "x");
  });
  const std::string target = cluster.target_of(cluster.name(0));
  cluster.yaml = cluster.with_origin("routes: [{origin: ORIGIN, set_cookie: store}]");
  cluster.list(1, {});
  cluster[1].get(target);
  ASSERT_EQ(cluster[1].metrics().total("larder_store_objects"), 1);
  EXPECT_TRUE(has_body(cluster[0].get(target), "x"));
  EXPECT_EQ(cluster.origin.requests(), 2);
  EXPECT_EQ(cluster[0].metrics().at(R"(larder_cluster_handovers_total{result="hit"})"), 0);
  EXPECT_EQ(cluster[0].metrics().at(R"(larder_cluster_handovers_total{result="miss"})"), 1);
}

TEST(Handover, GoesOnFromTheOriginIfTheOldOwnerDies) {
  const std::string body = content(600'000);
  for (const bool validated : {true, false}) {
    CabledCluster cluster(2, [&](Call& call) {
      validated ? call.serve(body, "1") : call.reply(200, kCacheable, body);
    });
    const std::string target = cluster.target_of(cluster.name(0));
    cluster.list(1, {});
    cluster[1].get(target);
    cluster.cable.budget = 200'000;
    const Message response = cluster[0].get(target);
    EXPECT_TRUE(says(response, "handover"));
    EXPECT_TRUE(has_body(response, body));
    EXPECT_TRUE(has_body(cluster[0].get(target), body));
    EXPECT_EQ(cluster.origin.requests(), 2);
    EXPECT_EQ(cluster.origin.request(2)["Range"].empty(), !validated);
  }
}

TEST(Purges, ReachEveryNodeByEachWayIn) {
  TestCluster cluster(3, count_requests, "purge_allow: [127.0.0.1]");
  const std::string target = cluster.target_of(cluster.name(1));
  const std::string admin = cluster[0].node->admin_address().to_string();
  const std::vector<std::function<std::string()>> ways{
      [&] { return cluster[0].admin("/purge", purge_of("prefix", "/")).body; },
      [&] { return cluster[2].ask("PURGE", target).body; },
      [&] { return run_larder({"purge", "--admin", admin, "--tag", "news"}).out; }};
  cluster[0].get(target);
  for (const auto& purge : ways) {
    const std::string answer = purge();
    for (const std::string& name : cluster.running()) EXPECT_TRUE(contains(answer, name)) << answer;
    EXPECT_TRUE(says(cluster[1].get(target), "uri-miss"));
  }
  EXPECT_EQ(cluster.origin.requests(), 4);
  EXPECT_EQ(cluster.total("larder_cluster_unreached_purges_total"), 0);
  EXPECT_EQ(cluster[0].admin("/purge", R"({"url": "/relative"})").status(), 400);

  cluster[2].node.reset();
  const Finished partly = run_larder({"purge", "--admin", admin, "--tag", "news"});
  EXPECT_EQ(partly.exit_code, 1);
  EXPECT_TRUE(contains(partly.out, "unreached: " + cluster.name(2))) << partly.out;
}

TEST(Purges, ReturnByTheirDeadlineAndNameAPeerThatLeftMeanwhile) {
  for (const bool hangs_up : {true, false}) {
    CabledCluster cluster(2, count_requests, "",
                          "secret: s, connect_timeout: 4s, read_timeout: 1h");
    const std::string target = cluster.target_of(cluster.name(0));
    cluster[0].get(target);
    cluster.cable.frozen = true;
    Wire caller(cluster[0].node->admin_address());
    const std::string purge = purge_of("url", target);
    caller.ask("POST", "/purge",
               fmt::format("Host: localhost\r\nContent-Length: {}\r\n", purge.size()));
    caller.send(purge);
    await([&] { return cluster[0].metrics().total("larder_store_objects") == 0; });
    if (hangs_up) {
      cluster.cable.budget = 0;
    } else {
      cluster[0].clock.advance(5s);
    }
    const Message answer = caller.read();
    EXPECT_TRUE(has_body(
        answer, fmt::format(R"({{"url":"https://example.test{}","soft":false,"confirmed":["{}"],)"
                            R"("unreached":["{}"],"complete":false}})"
                            "\n",
                            target, cluster.name(0), cluster.name(1))));
  }
}

TEST(Purges, AreDeliveredWhenAPeerIsBackOrElseItDropsAll) {
  for (const int purges : {2, 3}) {
    CabledCluster cluster(2, echo_target, "routes: [{origin: ORIGIN, stale_while_revalidate: 1h}]",
                          "secret: s, purge_log: 2");
    const std::string purged = cluster.target_of(cluster.name(1));
    const std::string other = cluster.target_of(cluster.name(1), "/other");
    cluster[1].get(purged);
    cluster[1].get(other);
    cluster.cable.budget = 0;
    for (int i = 0; i < purges; ++i) cluster[0].admin("/purge", purge_of("url", purged));
    EXPECT_EQ(peers_up(cluster[0]), 0);
    cluster.restart_second();
    await([&] { return peers_up(cluster[0]) == 1; });
    EXPECT_TRUE(says(cluster[1].get(purged), "uri-miss"));
    EXPECT_TRUE(says(cluster[1].get(other), purges == 2 ? "hit" : "uri-miss"));
  }
}

TEST(Purges, ReachANodeThatWasOutOfTheListOrElseItDropsAll) {
  for (const std::string how : {"purged here", "purged by a stranger", "long away", "no cluster"}) {
    CabledCluster cluster(2, count_requests);
    const std::vector<std::string> both = cluster.running();
    const std::string purged = cluster.target_of(cluster.name(1));
    const std::string other = cluster.target_of(cluster.name(1), "/other");
    cluster[1].get(purged);
    cluster[1].get(other);
    cluster.cable.budget = 0;
    cluster.list(0, {});
    if (how == "long away") {
      cluster[0].clock.advance(2h);
      cluster.list(0, {});
    }
    if (how == "no cluster") cluster[0].reload(cluster.yaml);
    if (how == "purged by a stranger") {
      purge_at_first_alone(cluster, purge_of("url", purged));
    } else {
      cluster[0].admin("/purge", purge_of("url", purged));
    }
    cluster.restart_second();
    cluster.list(0, both);
    await([&] {
      return cluster[0].metrics().total("larder_cluster_owed_purges") == 0 &&
             peers_up(cluster[0]) == 1;
    });
    EXPECT_TRUE(has_body(cluster[0].get(purged), "3")) << how;
    EXPECT_TRUE(says(cluster[1].get(other), how.starts_with("purged") ? "hit" : "uri-miss")) << how;
  }
}

TEST(Purges, ANodeThatWasAloneAndPurgedNothingCostsTheOthersNothing) {
  TestCluster cluster(2, count_requests);
  const std::string kept = cluster.target_of(cluster.name(0));
  cluster[0].get(kept);
  cluster[1].admin("/purge", purge_of("url", "/before"));
  cluster[1].reload(cluster.yaml);
  cluster.list_all();
  EXPECT_EQ(peers_up(cluster[1]), 1);
  EXPECT_TRUE(has_body(cluster[1].get(kept), "1"));
  EXPECT_EQ(cluster.total("larder_cluster_forwarded_total"), 1);
}

TEST(Purges, AnUnsafeRequestReachesEveryNodeOfALargeCluster) {
  TestCluster cluster(9, count_requests,
                      "threads: 1\npolicy: lru\nstore: {path: store, size: 32MiB}");
  const std::string target = cluster.target_of(cluster.name(1));
  for (std::size_t i = 0; i < 9; ++i) {
    cluster.list(i, {});
    cluster[i].get(target);
  }
  cluster.list_all();
  cluster[0].ask("DELETE", target);
  EXPECT_EQ(cluster[1].metrics().total("larder_store_objects"), 0);
  await([&] { return cluster.total("larder_store_objects") == 0; });
}

}  // namespace
}  // namespace larder::test
