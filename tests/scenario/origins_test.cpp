#include <fmt/core.h>
#include <openssl/ssl.h>

#include <atomic>

#include "tests/scenario/certificate.hpp"
#include "tests/scenario/expect.hpp"

namespace larder::test {
namespace {

using namespace std::chrono_literals;

Origin::Script answers(const std::string& body) {
  return [body](Call& call) { call.reply(200, "Cache-Control: no-store\r\n", body); };
}

TEST(Origins, ADeadOneGives502AndHitsGoOn) {
  Rig rig([](Call& call) { call.serve("body", "1"); });
  rig.get("/a");
  rig.origin.stop();
  const Message failed = rig.get("/b");
  EXPECT_EQ(failed.status(), 502);
  EXPECT_TRUE(says(failed, "fwd=uri-miss; detail=connect"));
  EXPECT_TRUE(has_body(rig.get("/a"), "body"));
}

TEST(Origins, AMalformedOrAmbiguousAnswerGives502) {
  const std::vector<std::string> bad{
      "not HTTP\r\n\r\n",
      "HTTP/1.1 200 OK\nContent-Length: 0\n\n",
      "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab",
      "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
      "HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n",
      "HTTP/1.1 101 Switching Protocols\r\n\r\n",
      "HTTP/1.1 200 OK\r\nX-Long: " + std::string(100'000, 'a') + "\r\n\r\n"};
  Rig rig([&](Call& call) { call.wire.send(bad[call.number - 1]); });
  for (const std::string& answer : bad)
    EXPECT_EQ(rig.get("/a").status(), 502) << answer.substr(0, 80);
}

TEST(Origins, OnAClosedPooledConnectionAGetIsRetriedAndASentPostIsNot) {
  Rig rig([](Call& call) {
    if (call.number % 2 == 0) return call.wire.hang_up();
    answers("body")(call);
  });
  Wire client(rig.address());
  for (const auto& [method, status] : {std::pair("GET", 200), {"GET", 200}, {"POST", 502}}) {
    client.ask(method, "/a");
    EXPECT_EQ(client.read().status(), status);
  }
  EXPECT_EQ(rig.origin.requests(), 4);
}

TEST(Origins, AConnectionIsNotUsedWhenTheOriginIsAboutToCloseIt) {
  Rig rig([](Call& call) { call.reply(200, "Keep-Alive: max=9, timeout=5\r\n", "body"); });
  Wire client(rig.address());
  for (const auto& [pause, connections] : {std::pair(0s, 1), {3s, 1}, {4s, 2}}) {
    rig.clock.advance(pause);
    client.ask("POST", "/a");
    EXPECT_TRUE(has_body(client.read(), "body"));
    EXPECT_EQ(rig.origin.connections(), connections);
    // Once this is answered, the fetch before it has given its connection back.
    client.ask("GET", "/b", "Cache-Control: only-if-cached\r\n");
    client.read();
  }
}

TEST(Origins, ABodyInAnUnknownTransferCodingEndsWithTheConnection) {
  Rig rig([](Call& call) {
    const std::string coding = call.number == 1 ? "binary" : "gzip";
    call.wire.send("HTTP/1.1 200 OK\r\nTransfer-Encoding: " + coding + "\r\n\r\nbody");
    call.wire.hang_up();
  });
  EXPECT_TRUE(has_body(rig.get("/a"), "body"));
  EXPECT_EQ(rig.get("/b").status(), 502);
}

TEST(Origins, BytesAfterAResponseNeverAnswerTheNextRequest) {
  Rig rig([](Call& call) {
    call.wire.send(
        "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\ngood"
        "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nevil");
  });
  Wire client(rig.address());
  for (const char* target : {"/a", "/b"}) {
    client.ask("GET", target);
    EXPECT_TRUE(has_body(client.read(), "good"));
  }
}

TEST(Origins, AStallOnAReusedConnectionGives504ToEveryWaiter) {
  Rig rig(
      [](Call& call) {
        if (call.number > 1) call.hold("never");
        answers("body")(call);
      },
      "threads: 1");
  rig.get("/warm");
  auto clients = rig.begin(6, "/a");
  rig.origin.request(2);
  rig.settle();
  rig.clock.advance(30s);
  for (Wire& client : clients) EXPECT_EQ(client.read().status(), 504);
  EXPECT_EQ(rig.origin.requests(), 2);
  EXPECT_EQ(rig.origin.connections(), 1);
}

TEST(Origins, ANameThatFailsOrMovesRecoversWithoutAReload) {
  Origin old_home([](Call& call) { call.reply(200, "Cache-Control: max-age=999\r\n", "old"); });
  Origin new_home(answers("new"), {"127.0.0.2", old_home.address().port});
  std::atomic<const char*> home = nullptr;
  const auto resolver = [&](const std::string&) {
    const char* address = home;
    return address ? net::resolve(address) : net::Resolved{.error = "no such name"};
  };
  TestNode node(fmt::format("origin: http://origin.test:{}", old_home.address().port),
                {.resolver = resolver});
  EXPECT_TRUE(says(node.get("/a"), "detail=dns"));
  home = "127.0.0.1";
  node.clock.advance(1s);
  EXPECT_TRUE(has_body(node.get("/a"), "old"));
  EXPECT_TRUE(old_home.request(1)["Host"].starts_with("origin.test:"));

  home = nullptr;
  node.clock.advance(31s);
  EXPECT_TRUE(has_body(node.get("/b"), "old"));
  home = "127.0.0.2";
  int miss = 0;
  await([&] {
    node.clock.advance(1s);
    return node.get("/" + std::to_string(++miss)).body == "new";
  });
  EXPECT_TRUE(says(node.get("/a"), "hit"));
}

TEST(Origins, TakeTurnsAndFailOver) {
  Origin first(answers("1"));
  Origin second(answers("2"));
  TestNode node(fmt::format("origin: [{}, {}]", first.url(), second.url()));
  std::string served;
  for (int i = 0; i < 4; ++i) served += node.get("/a").body;
  first.stop();
  for (int i = 0; i < 4; ++i) served += node.ask("POST", "/a").body;
  EXPECT_EQ(served, "12122222");
}

TEST(Origins, FailOverFromOneThatDiesOrFallsSilentDuringARequest) {
  for (const bool dies : {true, false}) {
    Origin first([](Call& call) {
      if (call.number > 1) return call.hold("never");
      answers("1")(call);
    });
    Origin second(answers("2"));
    TestNode node(fmt::format("threads: 1\norigin: {{urls: [{}, {}], balance: failover}}",
                              first.url(), second.url()));
    EXPECT_EQ(node.get("/a").body, "1");
    auto client = node.begin(1, "/b");
    first.request(2);
    node.settle();
    dies ? first.stop() : node.clock.advance(30s);
    EXPECT_TRUE(has_body(client[0].read(), "2"));
    EXPECT_EQ(node.get("/c").body, "2");
    EXPECT_EQ(first.requests(), 2);
  }
}

TEST(Origins, StreamsAndStalledUploadsLeaveRoomForMisses) {
  Rig rig(
      [](Call& call) {
        if (call.request.target() == "/miss") return answers("body")(call);
        if (call.request.target() == "/events")
          call.start(200, "Content-Type: text/event-stream\r\n", -1);
        call.hold("never");
      },
      "origin: {urls: [ORIGIN], max_connections: 4}");
  auto clients = rig.begin(5, "/events");
  for (Wire& client : clients) EXPECT_EQ(client.read_head().status(), 200);
  for (int i = 0; i < 5; ++i)
    clients.emplace_back(rig.address()).ask("PUT", "/a", "Content-Length: 9\r\n");
  rig.settle();
  EXPECT_TRUE(has_body(rig.get("/miss"), "body"));
}

TEST(Origins, TheirRedirectsLeadBackThroughTheNode) {
  Rig rig([](Call& call) { call.reply(302, "Location: " + call.request["X-To"] + "\r\n", ""); },
          "origin: ORIGIN/pub");
  const std::vector<std::pair<std::string, std::string>> cases{
      {"/pub/dir/", "/dir/"},
      {rig.origin.url() + "/pub/dir/?a#b", "/dir/?a#b"},
      {"https://example.test/pub/dir/", "https://example.test/dir/"},
      {"/public/dir/", "/public/dir/"},
      {"/pub//elsewhere.test/", "/pub//elsewhere.test/"},
      {"http://elsewhere.test/pub/dir/", "http://elsewhere.test/pub/dir/"}};
  for (const auto& [sent, seen] : cases)
    EXPECT_EQ(rig.get("/a", "X-To: " + sent + "\r\n")["Location"], seen);
}

TEST(Origins, TheirOwnPortIsTakenOutOfARedirect) {
  const auto redirects = [](Call& call) {
    call.reply(302, "Location: " + call.request["X-To"] + "\r\n", "");
  };
  Rig rig(redirects);
  const std::string port = ":" + std::to_string(rig.origin.address().port);
  const std::vector<std::pair<std::string, std::string>> cases{
      {"http://example.test" + port + "/dir/?a", "/dir/?a"},
      {"http://EXAMPLE.test" + port, "/"},
      {"//example.test" + port + "/dir/", "/dir/"},
      {"//example.test/dir/", "//example.test/dir/"},
      {"https://example.test" + port + "/dir/", "https://example.test/dir/"},
      {"http://example.test:1/dir/", "http://example.test:1/dir/"},
      {"http://elsewhere.test" + port + "/", "http://elsewhere.test" + port + "/"}};
  for (const auto& [sent, seen] : cases) {
    EXPECT_EQ(rig.get("/a", "X-To: " + sent + "\r\n")["Location"], seen);
  }
  const std::string to_own_port = "X-To: http://example.test" + port + "/b\r\n";
  EXPECT_EQ(rig.get("/a", "Host: example.test:81\r\n" + to_own_port)["Location"], "/b");

  ASSERT_TRUE(rig.reload(rig.with_origin("origin: {urls: [ORIGIN], host_header: app.internal}")));
  EXPECT_EQ(rig.get("/a", "X-To: http://app.internal" + port + "/b\r\n")["Location"], "/b");
}

TEST(Origins, ADeadOneIsDownUntilItAnswers) {
  const HostPort address = dead_address();
  TestNode node("origin: http://" + address.to_string());
  EXPECT_EQ(node.get("/a").status(), 502);
  node.clock.advance(1h);
  EXPECT_EQ(node.metrics().total("larder_origin_healthy"), 0);
  const Origin revived(answers("back"), address);
  EXPECT_TRUE(has_body(node.get("/a"), "back"));
  EXPECT_EQ(node.metrics().total("larder_origin_healthy"), 1);
}

TEST(Origins, AnOversizedHeadIsCalledThat) {
  Rig rig([](Call& call) { call.reply(200, "X-Debug: " + std::string(70'000, 'x') + "\r\n", ""); });
  const Message response = rig.get("/a");
  EXPECT_TRUE(has_body(response, "The head of the origin's answer is too large.\n", 502));
  EXPECT_TRUE(says(response, "head-too-large"));
}

TEST(Origins, AHealthCheckTakesOneOutAndBringsItBack) {
  std::atomic<int> health = 200;
  Origin primary([&](Call& call) {
    call.reply(call.request.target() == "/health" ? health.load() : 200, "", "primary");
  });
  Origin backup(answers("backup"));
  TestNode node(
      fmt::format("origin: {{urls: [{}, {}], balance: failover, health_check: {{path: /health, "
                  "interval: 1s, timeout: 1d}}}}",
                  primary.url(), backup.url()));
  const auto comes_to_serve = [&](std::string_view name) {
    await([&] {
      node.clock.advance(100ms);
      return node.get("/a").body == name;
    });
  };
  EXPECT_EQ(node.get("/a").body, "primary");
  health = 500;
  comes_to_serve("backup");
  EXPECT_EQ(node.metrics().total("larder_origin_healthy"), 1);
  health = 200;
  comes_to_serve("primary");
}

TEST(Origins, RequestsPastTheConnectionCapWaitTheirTurn) {
  Rig rig(
      [](Call& call) {
        call.hold("go");
        answers("body")(call);
      },
      "origin: {urls: [ORIGIN], max_connections: 2}");
  auto clients = rig.begin(8, "/a", "Cache-Control: no-store\r\n");
  rig.origin.request(2);
  EXPECT_EQ(rig.metrics().total("larder_origin_active_requests"), 2);
  EXPECT_EQ(rig.origin.connections(), 2);
  rig.origin.release("go");
  for (Wire& client : clients) EXPECT_TRUE(has_body(client.read(), "body"));
}

TEST(Origins, AreVerifiedOverTls) {
  const TempDir files;
  const std::string stem = make_certificate(files, "origin", "origin.test");
  const std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
  SSL_CTX_use_certificate_chain_file(context.get(), (stem + ".pem").c_str());
  SSL_CTX_use_PrivateKey_file(context.get(), (stem + ".key").c_str(), SSL_FILETYPE_PEM);
  const std::string body = content(kMiB);
  Origin origin(answers(body), {"127.0.0.1", 0}, [&] {
    SSL* session = SSL_new(context.get());
    SSL_set_accept_state(session);
    return session;
  });
  const auto settings = [&](const std::string& more) {
    return fmt::format("origin: {{urls: ['https://{}'], {}}}", origin.address().to_string(), more);
  };
  TestNode node(settings("tls_name: origin.test, tls_ca: " + stem + ".pem"));
  for (int i = 0; i < 4; ++i) EXPECT_TRUE(has_body(node.get("/a"), body));
  EXPECT_EQ(origin.connections(), 2);
  for (const std::string& wrong :
       {"tls_name: other.test, tls_ca: " + stem + ".pem", "tls_ca: " + stem + ".pem",
        std::string("tls_name: origin.test")}) {
    ASSERT_TRUE(node.reload(settings(wrong)));
    EXPECT_TRUE(says(node.get("/a"), "detail=tls")) << wrong;
  }
  node.reload(settings("tls_verify: false"));
  EXPECT_TRUE(has_body(node.get("/a"), body));
}

TEST(Origins, AreTheOnlyHostsThatARequestCanReach) {
  Origin bystander(answers("bystander"));
  Rig rig(answers("origin"), "origin: ORIGIN/public");
  const std::string there = bystander.address().to_string();
  EXPECT_EQ(rig.get("http://" + there + "/a").body, "origin");
  EXPECT_EQ(rig.get("/../secret?q=/../", "Host: " + there + "\r\n").body, "origin");
  EXPECT_EQ(rig.origin.request(2).target(), "/public/secret?q=/../");
  for (const char* hidden :
       {"/..%2fsecret", "/%2e%2e%5Csecret", "/a/..;/..;/secret", "/..\\secret"}) {
    EXPECT_EQ(rig.get(hidden).status(), 400) << hidden;
  }
  EXPECT_EQ(rig.get("/group%2Fproject/a..b;v=1").status(), 200);
  EXPECT_EQ(rig.ask("CONNECT", there).status(), 405);
  EXPECT_EQ(bystander.connections(), 0);
}

TEST(Origins, BelieveForwardedFieldsOnlyFromTrustedProxies) {
  Rig rig(answers("body"));
  const std::string claims =
      "X-Forwarded-For: 192.0.2.1\r\nX-Forwarded-Host: evil.test\r\nX-Forwarded-Proto: https\r\n"
      "X_Forwarded_Host: evil.test\r\n"
      "Forwarded: for=192.0.2.1\r\nVia: 1.1 before\r\nConnection: X-Hop\r\nX-Hop: 1\r\n";
  rig.get("/a", claims);
  const Message stranger = rig.origin.request(1);
  EXPECT_EQ(stranger["X-Forwarded-For"], "127.0.0.1");
  EXPECT_EQ(stranger["X-Forwarded-Host"], "example.test");
  EXPECT_EQ(stranger["X-Forwarded-Proto"], "http");
  EXPECT_EQ(stranger["Forwarded"] + stranger["X_Forwarded_Host"] + stranger["X-Hop"], "");
  EXPECT_EQ(stranger["Via"], "1.1 before, 1.1 larder");
  EXPECT_EQ(stranger["Host"], "example.test");

  rig.reload(rig.with_origin("trusted_proxies: [127.0.0.1]"));
  rig.get("/a", claims);
  EXPECT_EQ(rig.origin.request(2)["X-Forwarded-For"], "192.0.2.1, 127.0.0.1");
  EXPECT_EQ(rig.origin.request(2)["X-Forwarded-Proto"], "https");
}

TEST(Origins, TwoNodesThatPointAtEachOtherEndTheLoop) {
  Rig first(answers("unused"));
  TestNode second("origin: http://" + first.address().to_string());
  ASSERT_TRUE(first.reload("origin: http://" + second.address().to_string()));
  EXPECT_EQ(first.get("/a").status(), 508);
  EXPECT_EQ(first.ask("POST", "/a").status(), 508);
}

TEST(Streams, AWebSocketPassesBothWays) {
  Rig rig([](Call& call) {
    call.wire.send("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: " +
                   call.request["Upgrade"] + "\r\n\r\nhello");
    for (std::string word; !(word = call.wire.read_raw(4)).empty();) call.wire.send(word + "!");
  });
  Wire client(rig.address());
  client.ask("GET", "/chat", "Connection: keep-alive, Upgrade\r\nUpgrade: websocket\r\n");
  const Message switched = client.read_head();
  EXPECT_EQ(switched.status(), 101);
  EXPECT_EQ(switched["Upgrade"], "websocket");
  EXPECT_EQ(client.read_raw(5), "hello");
  for (const std::string word : {"ping", "pong"}) {
    rig.settle();
    rig.clock.advance(50min);
    client.send(word);
    EXPECT_EQ(client.read_raw(5), word + "!");
  }
  rig.outwait_clients(61min);
  EXPECT_TRUE(client.ends());
}

TEST(Streams, ASilentOneEndsWhenItsClientLeavesOrAtTheTimeout) {
  std::atomic<int> ended = 0;
  Rig rig([&](Call& call) {
    call.start(200, "Content-Type: text/event-stream\r\n", -1);
    ended += call.wire.ends() ? 1 : 0;
  });
  auto stays = rig.begin(1, "/stays");
  Message stream = stays[0].read_head();
  for (const char* method : {"GET", "POST"}) {
    Wire leaves(rig.address());
    leaves.ask(method, "/leaves");
    EXPECT_EQ(leaves.read_head().status(), 200);
  }
  const Duration start = rig.clock.monotonic();
  await([&] {
    rig.clock.advance(200ms);
    return ended == 2;
  });
  EXPECT_LT(rig.clock.monotonic() - start, 30min);
  rig.await_metric("larder_requests_total", 2);
  EXPECT_EQ(rig.metrics().total("larder_origin_failures_total"), 0);

  rig.outwait_clients(61min);
  stays[0].read_body(stream);
  EXPECT_FALSE(stream.whole);
  rig.await_metric("larder_origin_failures_total", 1);
}

TEST(Streams, EventsPassAtOnceAndOutlastTheReadTimeout) {
  Rig rig([](Call& call) {
    call.start(200, std::string(kCacheable) + "Content-Type: text/event-stream\r\n", -1);
    for (const std::string event : {"data: 1\n\n", "data: 2\n\n"}) {
      call.hold(event);
      call.wire.send(chunk(event));
    }
    call.hold("never");
  });
  auto client = rig.begin(1, "/events", "Accept-Encoding: gzip\r\n");
  Message stream = client[0].read_head();
  for (const std::string event : {"data: 1\n\n", "data: 2\n\n"}) {
    rig.clock.advance(10min);
    rig.origin.release(event);
    client[0].read_body(stream, stream.body.size() + event.size());
    EXPECT_TRUE(stream.body.ends_with(event));
  }
}

}  // namespace
}  // namespace larder::test
