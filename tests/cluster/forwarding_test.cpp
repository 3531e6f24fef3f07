#include <fmt/core.h>

#include "tests/cluster/cable.hpp"
#include "tests/scenario/certificate.hpp"
#include "tests/scenario/expect.hpp"
#include "tests/support/counting_new.hpp"
#include "tests/support/paths.hpp"

namespace larder::test {
namespace {

using namespace std::chrono_literals;

constexpr int kUrls = 300;

void ask_for_all(const TestNode& node, int urls = kUrls) {
  Wire client(node.address());
  for (int i = 0; i < urls; ++i) {
    const std::string target = fmt::format("/{}", i);
    client.ask("GET", target);
    ASSERT_TRUE(has_body(client.read(), target));
  }
}

TEST(Forwarding, ThreeNodesFetchEachUrlOnceWhateverTheOrderOfTheirLists) {
  TestCluster cluster(3, echo_target);
  cluster.list(1, {cluster.name(2), cluster.name(1), cluster.name(0)});
  cluster.list(2, {cluster.name(1), cluster.name(0)});
  for (const TestNode& node : cluster.nodes) ask_for_all(node);
  EXPECT_EQ(cluster.origin.requests(), kUrls);

  await([&] { return cluster.total("larder_requests_total") == 3 * kUrls; });
  double misses = 0;
  for (const TestNode& node : cluster.nodes) {
    misses += node.metrics().at(R"(larder_requests_total{route="default",outcome="miss"})");
    EXPECT_GT(node.metrics().total("larder_store_objects"), kUrls / 6);
  }
  EXPECT_EQ(misses, kUrls);
  EXPECT_EQ(cluster.total("larder_store_objects"), kUrls);
  EXPECT_EQ(cluster.total("larder_origin_requests_total"), kUrls);
  EXPECT_EQ(cluster.total("larder_cluster_forwarded_total"), 2 * kUrls);
  EXPECT_EQ(cluster.total("larder_cluster_served_total"), 2 * kUrls);
  EXPECT_EQ(cluster.total("larder_response_bytes_total"), 3 * cluster.origin.bytes());
}

TEST(Forwarding, WhenANodeLeavesOnlyItsKeysMove) {
  TestCluster cluster(3, echo_target);
  ask_for_all(cluster[0]);
  const auto its_keys =
      static_cast<std::size_t>(cluster[2].metrics().total("larder_store_objects"));
  cluster[2].node.reset();
  ask_for_all(cluster[0]);
  EXPECT_EQ(cluster.origin.requests(), kUrls + its_keys);
  // Those that stood in for it are the ones that inherit.
  cluster.list_all();
  ask_for_all(cluster[1]);
  EXPECT_EQ(cluster.origin.requests(), kUrls + its_keys);
  EXPECT_TRUE(contains(cluster[0].admin("/cluster").body,
                       fmt::format(R"("kind":"leave","from":"{}")", cluster.name(2))));
}

TEST(Forwarding, ListsThatDisagreeMakeOneHopAndNoLoop) {
  TestCluster cluster(2, echo_target);
  // Each believes that the other owns everything.
  for (const std::size_t i : {0, 1}) {
    cluster.list(i,
                 {fmt::format("{{address: {}, weight: 0}}", cluster.name(i)), cluster.name(1 - i)});
  }
  for (const TestNode& node : cluster.nodes) ask_for_all(node, 20);
  EXPECT_EQ(cluster.origin.requests(), 20);
  EXPECT_EQ(cluster.total("larder_cluster_forwarded_total"), 40);
  EXPECT_EQ(cluster.total("larder_cluster_served_total"), 40);
}

std::string without(std::string head, std::string_view name) {
  const std::size_t start = head.find(name);
  return start == std::string::npos ? head : head.erase(start, head.find('\n', start) - start + 1);
}

TEST(Forwarding, ClientAndOriginSeeWhatTheyWouldOfOneNode) {
  const std::string text(5000, 'a');
  const auto script = [&](Call& call) {
    if (call.request.target().starts_with("/gone")) return call.reply(404, "", "no");
    call.serve(text + call.request["X-Tongue"], "1",
               "Cache-Control: max-age=100\r\nContent-Type: text/plain\r\nVary: X-Tongue\r\n"
               "Larder-Account: the origin's own\r\n");
  };
  const std::string yaml = R"(
trusted_proxies: [127.0.0.1]
routes:
- origin: ORIGIN
  key: {drop_query: [utm]}
  request_headers: {X-Edge: "1"}
  response_headers: {X-Frame-Options: DENY}
)";
  Rig alone(script, yaml);
  TestCluster cluster(2, script, yaml);
  cluster.list(0, {fmt::format("{{address: {}, weight: 0}}", cluster.name(0)), cluster.name(1)});
  const std::vector<std::array<std::string, 3>> requests{
      {"GET", "/a?utm=1", "Larder-Asking: the client's own\r\n"},
      {"GET", "/a?utm=2", ""},
      {"GET", "/a", "X-Forwarded-Proto: https\r\nX-Forwarded-For: 192.0.2.7\r\n"},
      {"GET", "/a", "X-Tongue: fr\r\nConnection: X-Secret\r\nX-Secret: 1\r\n"},
      {"GET", "/a", "Accept-Encoding: gzip\r\n"},
      {"GET", "/a", "Range: bytes=10-19\r\n"},
      {"GET", "/a", "Range: bytes=9000-\r\n"},
      {"GET", "/a", "If-None-Match: \"1\"\r\n"},
      {"GET", "/a", "Cache-Control: no-cache\r\n"},
      {"GET", "/a", "Host: Other.Test:81\r\n"},
      {"HEAD", "/a", ""},
      {"HEAD", "/b", ""},
      {"GET", "/b", "Cache-Control: only-if-cached\r\n"},
      {"GET", "/gone", ""}};
  for (const auto& [method, target, fields] : requests) {
    const Message expected = alone.ask(method, target, fields);
    const Message got = cluster[0].ask(method, target, fields);
    EXPECT_EQ(got.head, expected.head) << fields;
    EXPECT_TRUE(has_body(got, expected.body, expected.status())) << fields;
    alone.clock.advance(3s);
    cluster.advance(3s);
  }
  EXPECT_EQ(cluster.total("larder_cluster_forwarded_total"), requests.size());
  ASSERT_EQ(cluster.origin.requests(), alone.origin.requests());
  for (std::size_t i = 1; i <= alone.origin.requests(); ++i) {
    EXPECT_EQ(without(cluster.origin.request(i).head, "CDN-Loop"),
              without(alone.origin.request(i).head, "CDN-Loop"));
  }
}

TEST(Forwarding, ARequestIsLimitedAndLoggedOnceWhereItArrives) {
  TestCluster cluster(2, echo_target, "limits: {requests_per_second: 2}\naccess_log: a.log");
  const std::string target = cluster.target_of(cluster.name(1));
  for (const std::size_t i : {0, 1}) {
    for (const int status : {200, 200, 429}) EXPECT_EQ(cluster[i].get(target).status(), status);
  }
  for (const std::size_t i : {0, 1}) {
    cluster[i].node.reset();
    const std::string log = read_file(cluster[i].directory.path() / "a.log");
    EXPECT_EQ(std::ranges::count(log, '\n'), 3) << log;
    EXPECT_EQ(contains(log, R"("outcome":"miss")"), i == 0) << log;
    EXPECT_EQ(contains(log, fmt::format(R"("peer":"{}")", cluster.name(1))), i == 0) << log;
  }
}

TEST(Forwarding, APeerIsNotHeldToOneClientsConnections) {
  TestCluster cluster(2, [](Call& call) {
    call.hold("answer");
    echo_target(call);
  });
  cluster.yaml += "\nlimits: {connections_per_client: 3}";
  cluster.list(1, cluster.running());
  std::deque<std::deque<Wire>> clients;
  for (std::size_t i = 1; i <= 8; ++i) {
    clients.push_back(
        cluster[0].begin(1, cluster.target_of(cluster.name(1), fmt::format("/{}-", i))));
    cluster.origin.request(i);
  }
  cluster.origin.release("answer");
  for (std::deque<Wire>& client : clients) EXPECT_EQ(client[0].read().status(), 200);
  EXPECT_EQ(cluster.total("larder_cluster_served_total"), 8);
}

TEST(Forwarding, ClientsOfAllNodesFollowOneFillLive) {
  TestCluster cluster(3, [](Call& call) {
    call.start(103, "Link: </a.css>\r\n", 0);
    call.start(200, kCacheable, -1);
    call.wire.send(chunk("first "));
    call.hold("rest");
    call.wire.send(chunk("last") + "0\r\n\r\n");
  });
  const std::string target = cluster.target_of(cluster.name(2));
  std::deque<Wire> clients;
  std::deque<Message> responses;
  for (const TestNode& node : cluster.nodes) {
    Wire& client = clients.emplace_back(node.address());
    client.ask("GET", target);
    if (responses.empty()) {
      EXPECT_EQ(client.read_head()["Link"], "</a.css>");
    }
    client.read_body(responses.emplace_back(client.read_head()), 6);
  }
  cluster.origin.release("rest");
  for (std::size_t i = 0; i < clients.size(); ++i) {
    clients[i].read_body(responses[i]);
    EXPECT_TRUE(has_body(responses[i], "first last"));
  }
  EXPECT_EQ(cluster.origin.requests(), 1);
}

TEST(Forwarding, WhatCannotBeCachedGoesStraightToTheOrigin) {
  std::atomic<bool> personal = true;
  TestCluster cluster(
      2,
      [&](Call& call) {
        call.reply(200, personal ? "Cache-Control: private\r\n" : kCacheable, "x");
      },
      "routes: [{origin: ORIGIN, bypass: {cookies: [session]}}]");
  const std::string target = cluster.target_of(cluster.name(1));
  EXPECT_EQ(cluster[0].ask("POST", target, "Content-Length: 0\r\n").status(), 200);
  EXPECT_TRUE(says(cluster[0].get(target, "Cookie: session=1\r\n"), "bypass"));
  EXPECT_EQ(cluster.total("larder_cluster_served_total"), 0);
  for (int i = 0; i < 3; ++i) EXPECT_TRUE(says(cluster[0].get(target), "private"));
  EXPECT_EQ(cluster.total("larder_cluster_served_total"), 1);
  EXPECT_EQ(cluster[0].metrics().total("larder_cluster_handovers_total"), 0);
  personal = false;
  for (int i = 0; i < 2; ++i) EXPECT_TRUE(has_body(cluster[0].get(target), "x"));
  EXPECT_EQ(cluster.total("larder_cluster_served_total"), 2);
}

TEST(Forwarding, ADispatcherHasNoStoreAndOutlivesTheOwners) {
  TestCluster cluster(2, echo_target);
  const TestNode dispatcher(cluster.with_origin(
      fmt::format("cluster: {{peers: [{}, {}], secret: open-sesame, dispatcher: true}}",
                  cluster.name(0), cluster.name(1))));
  ask_for_all(dispatcher, 30);
  ask_for_all(cluster[0], 30);
  EXPECT_EQ(cluster.origin.requests(), 30);
  EXPECT_FALSE(std::filesystem::exists(dispatcher.directory.path() / "store"));
  for (const char* page : {"/readyz", "/status", "/advice"}) {
    EXPECT_EQ(dispatcher.admin(page).status(), 200);
  }
  EXPECT_EQ(dispatcher.admin("/purge", R"({"url": "http://example.test/1"})").status(), 200);
  EXPECT_TRUE(says(dispatcher.get("/1"), "uri-miss"));
  for (TestNode& node : cluster.nodes) node.node.reset();
  const Message direct = dispatcher.get("/1");
  EXPECT_TRUE(has_body(direct, "/1"));
  EXPECT_TRUE(says(direct, "no-owner"));
}

TEST(Forwarding, AClusterIsAnothersOriginWithTheSameSecret) {
  TestCluster inner(2, echo_target);
  TestCluster outer(2, echo_target,
                    fmt::format("routes: [{{origin: ['http://{}', 'http://{}']}}]  # Not ORIGIN.",
                                inner.name(0), inner.name(1)));
  for (const TestNode& node : outer.nodes) ask_for_all(node, 30);
  EXPECT_EQ(inner.origin.requests(), 30);
  EXPECT_EQ(inner.total("larder_store_objects"), 30);
  EXPECT_EQ(outer.total("larder_store_objects"), 30);
  EXPECT_EQ(inner.origin.request(1)["Via"], "1.1 larder, 1.1 larder");
}

TEST(Forwarding, TheManualNamesEveryMetric) {
  TestCluster cluster(2, echo_target);
  const std::string manual = read_file(source_dir() / "docs/cluster.md");
  const std::string scrape = cluster[0].admin("/metrics").body;
  int found = 0;
  for (std::size_t at = 0; (at = scrape.find("TYPE larder_cluster_", at)) != std::string::npos;
       ++found) {
    at += 5;
    const std::string name = scrape.substr(at, scrape.find(' ', at) - at);
    EXPECT_TRUE(contains(manual, "| `" + name + "` |")) << name;
  }
  EXPECT_GT(found, 10);
  EXPECT_EQ(Rig(echo_target).admin("/cluster").body, "{\"enabled\":false}\n");
}

// Under ASan, coroutine frames are not recycled.
#ifndef __SANITIZE_ADDRESS__
TEST(Forwarding, AnOwnersHitAllocatesNothing) {
  TestCluster cluster(2, echo_target);
  const std::string target = cluster.target_of(cluster.name(0));
  Wire client(cluster[0].address());
  const auto ask_often = [&] {
    for (int i = 0; i < 400; ++i) {
      client.ask("GET", target);
      ASSERT_TRUE(has_body(client.read(), target));
    }
  };
  ask_often();
  for (const TestNode& node : cluster.nodes) node.settle();
  const AllocationCount counting("larder-net");
  ask_often();
  EXPECT_EQ(AllocationCount::so_far(), 0);
}
#endif

TEST(Secret, IsNeverSentAndARecordingCannotBeReplayed) {
  CabledCluster cluster(2, echo_target);
  await([&] { return contains(cluster.cable.from_node(), "HTTP/1.1 200"); });
  const std::string recording = cluster.cable.to_node();
  const std::size_t head_size = recording.find("\r\n\r\n") + 4;
  Wire replay(cluster[1].address());
  replay.send(recording.substr(0, head_size));
  EXPECT_EQ(replay.read_head().status(), 101);
  replay.send(recording.substr(head_size));
  EXPECT_TRUE(replay.ends());
  cluster[1].await_metric("larder_cluster_refused_peers_total", 1);

  const std::string target = cluster.target_of(cluster.name(1));
  for (int i = 0; i < 10; ++i) EXPECT_TRUE(has_body(cluster[0].get(target), target));
  EXPECT_LE(cluster.cable.connections, 3);  // The hello's, and one for each thread.
  EXPECT_FALSE(contains(cluster.cable.to_node() + cluster.cable.from_node(), "sesame"));
  EXPECT_FALSE(contains(cluster.origin.request(1).head + cluster[0].get(target).head, "Larder-"));
}

TEST(Secret, CannotBeRelayedByWhoeverHoldsAPeersAddress) {
  TestCluster cluster(2, echo_target);
  Cable relay;
  relay.port = cluster[1].address().port;
  cluster.list(0, {relay.name()});
  const std::string target = cluster.target_of(relay.name());
  EXPECT_TRUE(has_body(cluster[0].get(target), target));
  EXPECT_EQ(cluster.total("larder_cluster_served_total"), 0);
  EXPECT_EQ(peers_up(cluster[0]), 0);
}

TEST(Secret, AClientThatSpeaksAsAPeerIsStillAClient) {
  TestCluster cluster(2, echo_target);
  const std::string target = cluster.target_of(cluster.name(1));
  for (const std::size_t i : {0, 1}) {
    Wire client(cluster[i].address());
    client.send(fmt::format(
        "GET {} HTTP/1.1\r\nLarder-Asking: 0 0 192.0.2.7 1 1 1 0\r\nHost: example.test\r\n"
        "Cache-Control: no-cache\r\nX-Forwarded-Host: evil.test\r\n\r\n",
        target));
    EXPECT_EQ(client.read()["Larder-Account"], "");
    const Message seen = cluster.origin.request(i + 1);
    EXPECT_EQ(seen["X-Forwarded-For"], "127.0.0.1");
    EXPECT_EQ(seen["X-Forwarded-Proto"], "http");
    EXPECT_EQ(seen["X-Forwarded-Host"], "example.test");
  }
  Rig alone(echo_target);
  EXPECT_EQ(alone.ask("OPTIONS", "*", "Upgrade: larder-peer/1\r\n").status(), 403);
  EXPECT_EQ(alone.origin.requests(), 0);
}

TEST(Secret, ChangesOnReloadWithoutAFailedHop) {
  TestCluster cluster(2, echo_target);
  const std::array targets{cluster.target_of(cluster.name(1)), cluster.target_of(cluster.name(0))};
  for (const char* step : {"secret: open-sesame, other_secret: new",
                           "secret: new, other_secret: open-sesame", "secret: new"}) {
    for (const std::size_t changed : {0, 1}) {
      cluster.list(changed, cluster.running(), step);
      for (const std::size_t i : {0, 1})
        EXPECT_TRUE(has_body(cluster[i].get(targets[i]), targets[i]));
    }
  }
  EXPECT_EQ(cluster.total("larder_cluster_failovers_total"), 0);

  // The connections that the old secret opened end with it.
  cluster.list(1, cluster.running(), "secret: another");
  cluster[1].settle();
  EXPECT_TRUE(has_body(cluster[0].get(targets[0]), targets[0]));
  EXPECT_EQ(cluster[0].metrics().total("larder_cluster_failovers_total"), 1);
  EXPECT_EQ(peers_up(cluster[0]), 0);
}

TEST(Secret, PeersTalkTlsAndVerifyEachOther) {
  const TempDir files;
  const std::string stem = make_certificate(files, "nodes", "nodes.test");
  const std::string yaml = fmt::format(
      "listen: ['127.0.0.1:0', {{address: '127.0.0.1:0', tls: true}}]\n"
      "certificates: {{certificate: {0}.pem, key: {0}.key}}",
      stem);
  const std::string tls = fmt::format("secret: s, tls: true, tls_ca: {}.pem, tls_name: ", stem);
  Cable cable;
  TestCluster cluster(0, echo_target, yaml, tls + "nodes.test");
  cluster.add();
  cluster.add();
  cable.port = cluster[1].node->addresses().back().port;
  cluster.rename(0, cluster[0].node->addresses().back().to_string());
  cluster.rename(1, cable.name());
  cluster.list_all();
  const std::string target = cluster.target_of(cluster.name(1), "/plain-to-see");
  EXPECT_TRUE(has_body(cluster[0].get(target), target));
  EXPECT_TRUE(says(cluster[1].get(target), "hit"));
  EXPECT_EQ(cluster.origin.request(1)["X-Forwarded-Proto"], "http");
  EXPECT_FALSE(contains(cable.to_node(), "plain-to-see"));

  cluster.list(0, cluster.running(), tls + "another.test");
  EXPECT_TRUE(has_body(cluster[0].get(target), target));
  EXPECT_EQ(peers_up(cluster[0]), 0);
}

}  // namespace
}  // namespace larder::test
