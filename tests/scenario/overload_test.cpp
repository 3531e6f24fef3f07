// What a node does when origins or clients are slow, or leave.

#include <fmt/core.h>

#include "base/hash.hpp"
#include "server/origin/fetch.hpp"
#include "tests/rig/cluster.hpp"
#include "tests/scenario/expect.hpp"

namespace larder::test {
namespace {

using namespace std::chrono_literals;

// A loop looks at its deadlines every 50 ms of real time.
constexpr auto kLoopTick = 60ms;

// An origin whose /slow paths start a body and then wait, and that counts those which we close.
struct SlowOrigin {
  Origin::Script script(const std::string& fields, std::int64_t length) {
    return [=, this](Call& call) {
      if (!call.request.target().starts_with("/slow")) return call.reply(200, kCacheable, "fine");
      call.start(200, fields, length);
      is_chunked = length < 0;
      wire = &call.wire;
      send("x");
      closed += call.wire.ends() ? 1 : 0;
      call.hold("never");
    };
  }

  void send(std::string_view bytes) const {
    wire.load()->send(is_chunked ? chunk(bytes) : std::string(bytes));
  }

  // Sends `bytes` each `step` until we close, or `most` has passed. Gives the time that passed.
  Duration trickle(Rig& rig, std::string_view bytes, Duration step, Duration most) const {
    const Duration start = rig.clock.monotonic();
    while (closed == 0 && rig.clock.monotonic() - start < most) {
      send(bytes);
      rig.settle();
      rig.clock.advance(step);
      std::this_thread::sleep_for(kLoopTick);
    }
    return rig.clock.monotonic() - start;
  }

  std::atomic<Wire*> wire = nullptr;
  std::atomic<bool> is_chunked = false;
  std::atomic<int> closed = 0;
};

void watch_and_leave(const TestNode& node, std::string_view target) {
  auto viewer = node.begin(1, target);
  Message response = viewer[0].read_head();
  viewer[0].read_body(response, 1);
}

TEST(BackgroundFills, OfASickOriginEndAtADeadline) {
  for (const std::int64_t length : {1'000'000, -1}) {
    SlowOrigin slow;
    Rig rig(slow.script("Cache-Control: max-age=3600\r\n", length));
    watch_and_leave(rig, "/slow");
    const Duration lasted = slow.trickle(rig, "x", 5s, 200s);
    EXPECT_GE(lasted, 30s);
    ASSERT_LT(lasted, 200s);
    await([&] { return rig.metrics().total("larder_origin_failures_total") == 1; });
    EXPECT_NE(rig.admin("/metrics").body.find("cause=\"abandoned\""), std::string::npos);
    EXPECT_EQ(rig.metrics().total("larder_origin_healthy"), 1);
  }
}

TEST(BackgroundFills, ThatAreOnCourseToEndAreStored) {
  SlowOrigin slow;
  Rig rig(slow.script("Cache-Control: max-age=3600\r\n", 2001));
  watch_and_leave(rig, "/slow");
  EXPECT_EQ(slow.trickle(rig, std::string(100, 'x'), 5s, 100s), 100s);
  EXPECT_TRUE(has_body(rig.get("/slow"), std::string(2001, 'x')));
  EXPECT_EQ(rig.origin.requests(), 1);
}

TEST(BackgroundFills, OfAnEndlessBodyEndOnceItIsStale) {
  SlowOrigin camera;
  Rig rig(camera.script("Cache-Control: max-age=1\r\nContent-Type: video/mp2t\r\n", -1));
  watch_and_leave(rig, "/slow");
  EXPECT_LT(camera.trickle(rig, "frame", 300ms, 10s), 10s);
}

TEST(BackgroundFills, GiveTheirConnectionToARequestThatHasAClient) {
  SlowOrigin slow;
  Rig rig(slow.script(kCacheable, 1'000'000), "origin: {urls: [ORIGIN], max_connections: 2}");
  auto stays = rig.begin(1, "/slow-and-watched");
  stays[0].read_head();
  watch_and_leave(rig, "/slow");
  auto healthy = rig.begin(1, "/healthy");
  await([&] {
    rig.clock.advance(50ms);
    return rig.origin.requests() == 3;
  });
  EXPECT_TRUE(has_body(healthy[0].read(), "fine"));
  await([&] { return slow.closed == 1; });
  EXPECT_EQ(rig.metrics().total("larder_origin_failures_total"), 1);
}

TEST(BackgroundFills, AreNotKeptAliveByAClientThatLeftBeforeItsRange) {
  for (const char* directives : {"max-age=3600", "private"}) {
    SlowOrigin slow;
    Rig rig(slow.script(fmt::format("Cache-Control: {}\r\n", directives), 1'000'000));
    rig.begin(1, "/slow", "Range: bytes=900000-\r\n");
    await([&] { return slow.wire != nullptr; });
    EXPECT_LT(slow.trickle(rig, "x", 5s, 200s), 200s) << directives;
  }
}

TEST(Clients, ThatOnlyCloseTheirSendingSideStillWaitTheirTurn) {
  Rig rig(
      [](Call& call) {
        call.hold("slow");
        call.reply(200, kCacheable, "late");
      },
      "origin: {urls: [ORIGIN], max_connections: 2}");
  std::deque<Wire> clients;
  for (const char* target : {"/1", "/2", "/3", "/4"}) {
    clients.emplace_back(rig.address()).ask("GET", target);
    clients.back().finish_sending();
  }
  for (int check = 0; check < 3; ++check) {
    rig.settle();
    rig.clock.advance(1s);
    std::this_thread::sleep_for(kLoopTick);
  }
  rig.origin.release("slow");
  for (Wire& client : clients) EXPECT_TRUE(has_body(client.read(), "late"));
}

TEST(Streams, FreeTheirConnectionAtOnceWhenTheirClientLeaves) {
  for (const std::string type : {"text/event-stream", "multipart/x-mixed-replace; boundary=f"}) {
    SlowOrigin slow;
    TestCluster cluster(
        2, slow.script("Cache-Control: max-age=1\r\nContent-Type: " + type + "\r\n", -1));
    for (const int owner : {0, 1}) {
      watch_and_leave(cluster[0], cluster.target_of(cluster.name(owner), "/slow"));
      await([&] { return slow.closed == owner + 1; });
    }
    EXPECT_EQ(cluster.total("larder_origin_failures_total"), 0);
  }
}

TEST(Waiters, OfAnUncacheableUrlStaySideBySideWhileTheStoreRefusesOthers) {
  Rig rig(
      [](Call& call) {
        if (call.request.target() != "/private") return call.reply(200, kCacheable, content(5000));
        if (call.number > 1) call.hold("both");
        call.reply(200, "Cache-Control: private\r\n", "mine");
      },
      "store: {path: store, size: 32MiB, max_object_size: 4KiB}");
  rig.get("/private");
  // A URL that shares its slot among the 16,384 stands for the many that a busy node refuses.
  const auto slot = [](const std::string& target) {
    return hash64("http://example.test" + target) % (1 << 14);
  };
  int number = 0;
  while (slot(fmt::format("/{}", number)) != slot("/private")) ++number;
  EXPECT_TRUE(says(rig.get(fmt::format("/{}", number)), "too-large"));

  auto clients = rig.begin(2, "/private");
  rig.origin.request(4);
  rig.origin.release("both");
  for (Wire& client : clients) EXPECT_TRUE(has_body(client.read(), "mine"));
}

TEST(Clients, ThatStallHoldNoMoreThanTheRamTier) {
  const std::string body = content(24 * kMiB);
  Rig rig([&](Call& call) { call.serve(body, "1"); },
          "store: {path: store, size: 256MiB, ram: 4MiB}");
  rig.get("/large");
  constexpr std::size_t kApart = 128 * kKiB;
  std::deque<Wire> clients;
  while (clients.size() < 128) {
    const std::string range = fmt::format("Range: bytes={}-\r\n", clients.size() * kApart);
    clients.emplace_back(rig.address()).ask("GET", "/large", range);
  }
  double read = -1;
  int polls_without_reads = 0;
  await([&] {
    rig.settle();
    const double before = std::exchange(read, rig.metrics().total("larder_store_read_bytes_total"));
    polls_without_reads = before == read ? polls_without_reads + 1 : 0;
    return polls_without_reads == 20;
  });
  EXPECT_LE(rig.metrics().total("larder_store_ram_used_bytes"), 5 * kMiB);
  for (const std::size_t i : {64, 127}) {
    EXPECT_TRUE(has_body(clients[i].read(), body.substr(i * kApart), 206));
  }
}

// A client's upload whose reading ends in an exception, as for want of memory.
class ThrowingUpload final : public net::Exchange {
 public:
  explicit ThrowingUpload(net::Loop& loop) : loop_(loop) {}

  const http::Request& request() const override { return request_; }
  const net::Client& client() const override { return client_; }
  net::Loop& loop() const override { return loop_; }
  net::Task<net::BodyPiece> read_body() override { throw std::bad_alloc(); }
  void cancel_body() override {}
  net::Task<bool> send_interim(const net::ResponseHead& /*head*/) override { co_return true; }
  void start_response(const net::ResponseHead& /*head*/) override {}
  net::Task<bool> send(std::span<const std::string_view> /*pieces*/, bool /*last*/) override {
    co_return true;
  }
  net::Stream* take_connection(std::string_view& /*unread*/) override { return nullptr; }

 private:
  net::Loop& loop_;
  http::Request request_{.method = "PUT", .body_size = 9};
  net::Client client_;
};

net::Task<> upload_and_note(origin::Pool& pool, std::shared_ptr<origin::Upstream> upstream,
                            std::atomic<origin::Failure>& failure) {
  ThrowingUpload upload(pool.loop());
  const origin::Outgoing request{.method = "PUT", .target = "/a", .body_source = &upload};
  origin::Fetch fetch(pool, std::move(upstream), request, 4096);
  co_await fetch.read_head();
  co_await fetch.finish_upload();
  failure = fetch.failure();
}

TEST(Bodies, AnExceptionDuringAnUploadEndsTheRequest) {
  const Origin silent([](Call& call) { call.hold("never"); });
  const ManualClock clock;
  origin::Dns dns(net::resolve);
  const auto upstream = std::make_shared<origin::Upstream>(
      config::Origin{.urls = {parse_server_url(silent.url())}}, clock, dns);
  std::atomic<origin::Failure> failure = origin::Failure::none;
  net::Loop loop(clock);
  origin::Pool pool(loop);
  loop.post([&] { loop.spawn(upload_and_note(pool, upstream, failure)); });
  loop.start("upload");
  EXPECT_NO_THROW(await([&] { return failure == origin::Failure::upload_broken; }));
  loop.stop();
}

}  // namespace
}  // namespace larder::test
