// Bodies and waiters.

#include <fmt/core.h>

#include "tests/scenario/expect.hpp"

namespace larder::test {
namespace {

// Sends `body` with a length or in chunks, and holds after the first `early` bytes.
void send_slowly(const Call& call, std::string_view body, std::size_t early, bool chunked,
                 std::string_view fields = kCacheable) {
  call.start(200, fields, chunked ? -1 : std::ssize(body));
  call.wire.send(chunked ? chunk(body.substr(0, early)) : body.substr(0, early));
  call.hold("rest");
  call.wire.send(chunked ? chunk(body.substr(early)) + chunk("") : body.substr(early));
}

class EitherFraming : public testing::TestWithParam<bool> {};
INSTANTIATE_TEST_SUITE_P(Bodies, EitherFraming, testing::Bool(),
                         [](const auto& info) { return info.param ? "Chunked" : "Length"; });

TEST_P(EitherFraming, AreStoredAtEverySizeAroundAChunk) {
  Rig rig([](Call& call) {
    const std::string body = content(std::stoul(call.request.target().substr(1)));
    call.start(200, kCacheable, GetParam() ? -1 : std::ssize(body));
    call.wire.send(!GetParam() ? body : body.empty() ? chunk("") : chunk(body) + chunk(""));
  });
  const std::vector<std::size_t> sizes{0, 1, 4095, 65535, 65536, 65537, 131072, 1'000'000};
  for (const std::string_view expected : {"fwd=uri-miss", "hit", "hit"}) {
    for (const std::size_t size : sizes) {
      const Message response = rig.get("/" + std::to_string(size));
      EXPECT_TRUE(has_body(response, content(size)));
      EXPECT_TRUE(says(response, expected));
    }
    if (expected == "hit") rig.restart();
  }
  EXPECT_EQ(rig.origin.requests(), sizes.size());
}

TEST_P(EitherFraming, AHangUpFailsEveryReaderAndStoresNothing) {
  const std::string body = content(300'000);
  Rig rig([&](Call& call) {
    if (call.number > 1) return call.reply(200, kCacheable, body);
    call.hold("head");
    call.start(200, kCacheable, GetParam() ? -1 : std::ssize(body));
    call.wire.send(GetParam() ? chunk(body.substr(0, 200'000)) : body.substr(0, 200'000));
    call.hold("hang up");
    call.wire.hang_up();
  });
  auto clients = rig.begin(3, "/a");
  Wire old_client(rig.address());
  old_client.send("GET /a HTTP/1.0\r\nHost: example.test\r\n\r\n");
  rig.origin.release("head");
  std::deque<Message> responses;
  for (Wire& client : clients) responses.push_back(client.read_head());
  Message old_response = old_client.read_head();
  rig.origin.release("hang up");
  for (std::size_t i = 0; i < clients.size(); ++i) {
    clients[i].read_body(responses[i]);
    EXPECT_FALSE(responses[i].whole);
  }
  old_client.read_body(old_response);
  EXPECT_FALSE(old_response.whole);
  const Message again = rig.get("/a");
  EXPECT_TRUE(has_body(again, body));
  EXPECT_TRUE(says(again, "fwd=uri-miss"));
}

TEST_P(EitherFraming, TheFirstClientMayLeaveBeforeOrAfterTheHead) {
  for (const bool after_head : {false, true}) {
    const std::string body = content(3 * kMiB);
    Rig rig([&](Call& call) {
      call.hold("head");
      send_slowly(call, body, 1000, GetParam());
    });
    auto first = rig.begin(1, "/a");
    auto others = rig.begin(4, "/a");
    if (!after_head) first.clear();
    rig.origin.release("head");
    if (after_head) first[0].read_head();
    first.clear();
    rig.origin.release("rest");
    for (Wire& client : others) {
      const Message response = client.read();
      EXPECT_TRUE(has_body(response, body));
      EXPECT_TRUE(says(response, "collapsed"));
    }
    EXPECT_EQ(rig.origin.requests(), 1);
  }
}

TEST_P(EitherFraming, AnObjectLargerThanTheCacheArrivesWholeAndEmptiesNothing) {
  const std::string huge = content(40 * kMiB);
  Rig rig(
      [&](Call& call) {
        if (call.request.target() != "/huge") return call.reply(200, kCacheable, content(100'000));
        send_slowly(call, huge, 1000, GetParam());
      },
      "store: {path: store, size: 32MiB}");
  rig.origin.release("rest");
  for (int i = 0; i < 250; ++i) rig.get("/" + std::to_string(i));
  const double objects = rig.metrics().total("larder_store_objects");
  EXPECT_TRUE(has_body(rig.get("/huge"), huge));
  EXPECT_TRUE(has_body(rig.get("/huge"), huge));
  EXPECT_GT(objects, 200);
  EXPECT_EQ(rig.metrics().total("larder_store_objects"), objects);
}

TEST_P(EitherFraming, AJoinerGetsTheBytesSoFarAtOnceAndTheRestLive) {
  const std::string body = content(2 * kMiB);
  constexpr std::size_t kEarly = kMiB + 100;
  Rig rig([&](Call& call) { send_slowly(call, body, kEarly, GetParam()); });
  std::deque<Wire> clients;
  std::vector<Message> responses;
  for (int i = 0; i < 2; ++i) {
    clients.emplace_back(rig.address()).ask("GET", "/a");
    clients.back().read_body(responses.emplace_back(clients.back().read_head()), kEarly);
    EXPECT_EQ(responses.back().body.size(), kEarly);
  }
  rig.origin.release("rest");
  for (int i = 0; i < 2; ++i) {
    clients[i].read_body(responses[i]);
    EXPECT_TRUE(has_body(responses[i], body));
  }
  EXPECT_EQ(rig.origin.requests(), 1);
}

TEST_P(EitherFraming, AStalledClientSlowsNobodyAndHoldsNoMemory) {
  const std::string body = content(48 * kMiB);
  Rig rig([&](Call& call) { send_slowly(call, body, 1000, GetParam()); });
  auto clients = rig.begin(2, "/a");
  rig.origin.release("rest");
  EXPECT_TRUE(has_body(clients[1].read(), body));
  const Samples metrics = rig.metrics();
  EXPECT_LE(metrics.total("larder_store_ram_used_bytes"), 16 * kMiB);
  EXPECT_TRUE(has_body(clients[0].read(), body));
  EXPECT_EQ(rig.origin.requests(), 1);
}

TEST_P(EitherFraming, AnUploadIsStreamed) {
  const std::string body = content(2 * kMiB);
  Rig rig([](Call& call) {
    call.wire.read_body(call.request, 1000);
    call.wire.send("HTTP/1.1 102 Processing\r\n\r\n");
    call.wire.read_body(call.request);
    call.reply(201, "", call.request.body);
  });
  Wire client(rig.address());
  client.ask("POST", "/a",
             GetParam() ? "Expect: 100-continue\r\nTransfer-Encoding: chunked\r\n"
                        : "Expect: 100-continue\r\nContent-Length: 2097152\r\n");
  EXPECT_EQ(client.read_head().status(), 100);
  client.send(GetParam() ? chunk(body.substr(0, 1000)) : body.substr(0, 1000));
  EXPECT_EQ(client.read_head().status(), 102);
  client.send(GetParam() ? chunk(body.substr(1000)) + "0\r\nTrailer: dropped\r\n\r\n"
                         : body.substr(1000));
  EXPECT_TRUE(has_body(client.read(), body, 201));
  client.ask("POST", "/b", "Content-Length: 1000\r\n");
  client.send(body.substr(0, 1000));
  EXPECT_EQ(client.read_head().status(), 102);
  EXPECT_TRUE(has_body(client.read(), body.substr(0, 1000), 201));
  EXPECT_EQ(rig.origin.connections(), 1);
}

TEST(Bodies, AnEarlyAnswerEndsTheUpload) {
  Rig rig([](Call& call) { call.reply(413, "", "no"); });
  Wire client(rig.address());
  client.ask("PUT", "/a", "Content-Length: 1000000\r\n");
  client.send("a start");
  EXPECT_TRUE(has_body(client.read(), "no", 413));
  EXPECT_TRUE(client.ends());
}

TEST(Bodies, AMalformedUploadGets400) {
  Rig rig([](Call& call) { call.wire.read_body(call.request); });
  Wire client(rig.address());
  client.ask("POST", "/a", "Transfer-Encoding: chunked\r\n");
  client.send("5\r\nhello\r\nzz\r\n");
  EXPECT_EQ(client.read().status(), 400);
  EXPECT_TRUE(client.ends());
}

TEST(Bodies, AnUploadThatOutgrowsTheLimitGets413) {
  Rig rig([](Call& call) { call.wire.read_body(call.request); }, "limits: {body_size: 1KiB}");
  Wire client(rig.address());
  client.ask("POST", "/a", "Transfer-Encoding: chunked\r\n");
  client.send(chunk(content(kKiB)) + chunk("x"));
  EXPECT_EQ(client.read().status(), 413);
  EXPECT_TRUE(client.ends());
}

TEST(Bodies, HeadGetHeadOnAColdObject) {
  const std::string body = content(20 * kMiB);
  Rig rig([&](Call& call) { call.serve(body, "1"); });
  Wire client(rig.address());
  for (const std::string_view method : {"HEAD", "GET", "HEAD", "GET"}) {
    client.ask(method, "/a");
    const Message response = client.read();
    EXPECT_EQ(response["Content-Length"], "20971520");
    EXPECT_TRUE(has_body(response, method == "GET" ? std::string_view(body) : ""));
  }
  EXPECT_EQ(rig.origin.requests(), 2);
}

TEST(Bodies, OneThatEndsWithTheConnectionIsStored) {
  Rig rig([](Call& call) {
    call.wire.send(std::string("HTTP/1.0 200\r\n") + kCacheable + "\r\nuntil the end");
    call.wire.hang_up();
  });
  EXPECT_TRUE(has_body(rig.get("/a"), "until the end"));
  EXPECT_TRUE(says(rig.get("/a"), "hit"));
}

TEST(Waiters, OfAnUncacheableUrlRunSideBySideUntilItTurnsCacheable) {
  Rig rig([](Call& call) {
    call.hold(call.number == 1 ? "first" : call.number <= 20 ? "others" : "second wave");
    call.reply(200, call.number <= 40 ? "Cache-Control: no-store\r\n" : kCacheable, "body");
  });
  auto clients = rig.begin(20, "/a");
  rig.origin.release("first");
  rig.origin.request(20);
  rig.origin.release("others");
  for (Wire& client : clients) EXPECT_TRUE(has_body(client.read(), "body"));

  clients = rig.begin(20, "/a");
  rig.origin.request(40);
  rig.origin.release("second wave");
  for (Wire& client : clients) EXPECT_TRUE(says(client.read(), "detail=no-store"));
  EXPECT_NE(rig.admin("/inspect?url=http://example.test/a").body.find("no-store"),
            std::string::npos);

  EXPECT_TRUE(says(rig.get("/a"), "stored"));
  EXPECT_TRUE(says(rig.get("/a"), "hit"));
}

TEST(Waiters, NeverGetWhatWasMeantForAnother) {
  for (const std::string rule :
       {"private, max-age=100", "max-age=100", "no-cache\r\nETag: \"1\""}) {
    Rig rig([&](Call& call) {
      call.hold("go");
      const std::string user = call.request["X-User"];
      const std::string cookie = rule == "max-age=100" ? "Set-Cookie: " + user + "\r\n" : "";
      call.reply(200, fmt::format("Cache-Control: {}\r\n{}", rule, cookie), user);
    });
    auto ann = rig.begin(1, "/me", "X-User: ann\r\n");
    auto bob = rig.begin(3, "/me", "X-User: bob\r\n");
    rig.origin.release("go");
    EXPECT_TRUE(has_body(ann[0].read(), "ann"));
    for (Wire& client : bob) {
      const Message response = client.read();
      EXPECT_TRUE(has_body(response, "bob"));
      EXPECT_NE(response["Set-Cookie"], "ann");
    }
  }
}

TEST(Waiters, GetAStrippedResponseWithoutItsCookie) {
  Rig rig(
      [](Call& call) {
        call.hold("go");
        call.reply(200, std::string(kCacheable) + "Set-Cookie: first\r\n", "body");
      },
      "routes: [{origin: ORIGIN, set_cookie: strip}]");
  auto first = rig.begin(1, "/a");
  auto second = rig.begin(1, "/a");
  rig.origin.release("go");
  EXPECT_EQ(first[0].read()["Set-Cookie"], "first");
  EXPECT_EQ(second[0].read()["Set-Cookie"], "");
  EXPECT_EQ(rig.get("/a")["Set-Cookie"], "");
  EXPECT_EQ(rig.origin.requests(), 1);
}

TEST(Waiters, ShareOneFetchForEachVariant) {
  Rig rig([](Call& call) {
    call.hold(call.number == 1 ? "first" : "others");
    call.reply(200, std::string(kCacheable) + "Vary: X-Size\r\n", call.request["X-Size"]);
  });
  std::map<std::string, std::deque<Wire>> clients;
  for (const std::string size : {"s", "m", "l"}) {
    clients[size] = rig.begin(5, "/a", "X-Size: " + size + "\r\n");
  }
  rig.origin.release("first");
  rig.origin.request(3);
  rig.origin.release("others");
  for (auto& [size, wires] : clients) {
    for (Wire& client : wires) EXPECT_TRUE(has_body(client.read(), size));
  }
  EXPECT_EQ(rig.origin.requests(), 3);
}

TEST(Waiters, OfAnObjectTooLargeToStoreLeaveAStalledOneToResume) {
  const std::string body = content(48 * kMiB);
  Rig rig(
      [&](Call& call) {
        call.hold("go");
        call.serve(body, "1");
      },
      "store: {path: store, size: 32MiB}");
  auto clients = rig.begin(2, "/a");
  rig.origin.release("go");
  EXPECT_TRUE(has_body(clients[1].read(), body));
  EXPECT_TRUE(has_body(clients[0].read(), body));
  EXPECT_NE(rig.origin.request(2)["Range"], "");
}

TEST(Waiters, WithoutAValidatorAStalledOneResumesOnlyIfItsBytesStillMatch) {
  const std::string body = content(40 * kMiB);
  for (const bool changes : {false, true}) {
    Rig rig(
        [&](Call& call) {
          call.hold("go");
          call.reply(200, kCacheable, changes && call.number > 1 ? content(body.size(), 2) : body);
        },
        "store: {path: store, size: 32MiB}");
    auto clients = rig.begin(2, "/a");
    rig.origin.release("go");
    EXPECT_TRUE(has_body(clients[1].read(), body));
    const Message stalled = clients[0].read();
    EXPECT_EQ(stalled.whole, !changes);
    EXPECT_TRUE(body.starts_with(stalled.body));
  }
}

TEST(Waiters, TheFirstGetsEarlyHints) {
  Rig rig([](Call& call) {
    call.wire.send("HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\n\r\n");
    call.hold("final");
    call.reply(200, kCacheable, "page");
  });
  auto client = rig.begin(1, "/a");
  EXPECT_EQ(client[0].read_head()["Link"], "</a.css>; rel=preload");
  rig.origin.release("final");
  EXPECT_TRUE(has_body(client[0].read(), "page"));
  EXPECT_EQ(rig.get("/a")["Link"], "");
}

}  // namespace
}  // namespace larder::test
