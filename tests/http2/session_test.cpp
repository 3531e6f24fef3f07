// An HTTP/2 session on one end of a socket pair, with a clock that the test moves.
#include "server/net/session.hpp"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/socket.h>

#include <atomic>
#include <future>

#include "tests/http2/frame_client.hpp"

namespace larder::net {
namespace {

using namespace std::literals;
using test::FrameClient;
using Statuses = std::vector<int>;

constexpr std::size_t kChunk = 10'000;
constexpr std::size_t kChunks = 200;
constexpr Duration kHold = 10s;

std::string pattern(std::size_t size) {
  std::string bytes(size, '\0');
  for (std::size_t i = 0; i < size; ++i) bytes[i] = static_cast<char>(i % 251);
  return bytes;
}

class Site final : public Handler {
 public:
  const config::Limits& limits() const override { return settings; }
  void on_refused(const Client& /*client*/, int status) override { refused = status; }

  Task<> handle(Exchange& exchange) override {
    ++started;
    const http::Request& request = exchange.request();
    if (request.target.starts_with("/hold")) co_await exchange.loop().sleep(kHold);
    if (request.target.ends_with("/upload")) co_return co_await take_upload(exchange);
    const ClientWatch watch(exchange, [this] { ++left; });
    if (request.target == "/big") co_return co_await send_big(exchange);
    if (request.target == "/throw") throw std::runtime_error("on purpose");

    const ResponseHead hints{.status = 103};
    if (request.target == "/hints") co_await exchange.send_interim(hints);
    const std::string text = request.host + request.target + "\n" + request.fields.wire();
    exchange.start_response({.fields = http::FieldsView("X-One: 1\r\n"),
                             .more_fields = http::FieldsView("X-Two: 2\r\n"),
                             .content_length = text.size() + (request.target == "/short" ? 1 : 0)});
    co_await exchange.send(text, true);
  }

  config::Limits settings;
  std::atomic<int> started = 0;
  std::atomic<int> refused = 0;
  std::atomic<int> left = 0;
  std::atomic<std::size_t> chunks_sent = 0;

 private:
  static Task<> take_upload(Exchange& exchange) {
    std::string body;
    BodyPiece piece;
    while (piece.status == IoStatus::ok) {
      piece = co_await exchange.read_body();
      body += piece.bytes;
    }
    const int failure = piece.status == IoStatus::timed_out ? 408 : 400;
    exchange.start_response({.status = piece.status == IoStatus::closed ? 200 : failure});
    co_await exchange.send(body, true);
  }

  Task<> send_big(Exchange& exchange) {
    const std::string body = pattern(kChunk * kChunks);
    exchange.start_response({});
    for (std::size_t i = 0; i < kChunks; ++i) {
      const std::string_view chunk = std::string_view(body).substr(i * kChunk, kChunk);
      const std::vector<std::string_view> pieces{chunk.substr(0, i), {}, chunk.substr(i)};
      const bool sent = co_await exchange.send(pieces, false);
      if (!sent) co_return;
      ++chunks_sent;
    }
    if (!exchange.request().fields.has("cut")) co_await exchange.send("", true);
  }
};

class Http2 : public testing::Test {
 protected:
  ~Http2() override { loop_.stop(); }

  // Call it after changing the limits.
  FrameClient& connect() {
    int sockets[2];
    EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, sockets), 0);
    EXPECT_EQ(fcntl(sockets[0], F_SETFL, O_NONBLOCK), 0);
    loop_.start("http2-test");
    loop_.post([this, socket = sockets[0]] { loop_.spawn(serve(socket)); });
    client_.emplace(sockets[1]).sync();
    return *client_;
  }

  // Once the server has set the deadlines for all that was sent.
  void let_pass(Duration time) {
    client_->sync();
    clock_.advance(time);
  }

  void drain() {
    loop_.post([this] { session_->drain(); });
  }

  bool session_ends() { return ended_.get_future().wait_for(100s) == std::future_status::ready; }

  Task<> serve(int socket) {
    Stream stream(loop_, socket);
    const auto session = make_http2_session(stream, Client(), site_);
    session_ = session.get();
    co_await session->run();
    ended_.set_value();
  }

  ManualClock clock_;
  Site site_;
  config::Limits& limits_ = site_.settings;
  Loop loop_{clock_};
  Session* session_ = nullptr;
  std::promise<void> ended_;
  std::optional<FrameClient> client_;
};

TEST_F(Http2, TheHandlerSeesOneCookieFieldAndAHost) {
  FrameClient& client = connect();
  const auto& reply =
      client.finish(client.get("/p?q", {{"cookie", "a=1"}, {"x", "y"}, {"cookie", "b=2"}}));
  EXPECT_EQ(reply.statuses, Statuses{200});
  EXPECT_EQ(reply.body, "a.test/p?q\nx: y\r\nHost: a.test\r\ncookie: a=1; b=2\r\n");
  EXPECT_EQ(reply.fields, "x-one: 1\nx-two: 2\ncontent-length: 49\n");
}

TEST_F(Http2, HeadHasALengthAndNoBody) {
  FrameClient& client = connect();
  const auto& reply = client.finish(client.begin("HEAD", "/", {}, NGHTTP2_FLAG_END_STREAM));
  EXPECT_TRUE(reply.ended && reply.body.empty());
  EXPECT_TRUE(reply.fields.ends_with("content-length: 22\n")) << reply.fields;
}

TEST_F(Http2, InterimResponsesComeFirst) {
  FrameClient& client = connect();
  EXPECT_EQ(client.finish(client.get("/hints")).statuses, (Statuses{103, 200}));

  const int stream = client.begin("POST", "/upload", {{"expect", "100-continue"}});
  client.sync();
  EXPECT_EQ(client.replies[stream].statuses, Statuses{100});
  client.upload(stream, "body");
  client.end(stream);
  EXPECT_EQ(client.finish(stream).body, "body");
}

TEST_F(Http2, LargeResponsesShareTheConnection) {
  FrameClient& client = connect();
  const std::vector streams{client.get("/big"), client.get("/big"), client.get("/big")};
  EXPECT_TRUE(client.finish(client.get("/")).ended);
  EXPECT_FALSE(client.replies[streams[0]].ended);
  for (const int stream : streams) {
    EXPECT_TRUE(client.finish(stream).body == pattern(kChunk * kChunks));
  }
}

TEST_F(Http2, AClosedWindowStopsTheHandlerAndThenTimesOut) {
  FrameClient& client = connect();
  client.reopens_windows = false;
  const int stream = client.get("/big");
  while (client.replies[stream].body.size() < NGHTTP2_INITIAL_WINDOW_SIZE) client.read();
  let_pass(limits_.send_timeout);
  EXPECT_EQ(client.finish(stream).reset, NGHTTP2_CANCEL);
  EXPECT_EQ(site_.chunks_sent, NGHTTP2_INITIAL_WINDOW_SIZE / kChunk);
}

TEST_F(Http2, AnUploadWaitsForItsHandler) {
  FrameClient& client = connect();
  const std::string body = pattern(3 * kMiB);
  const int stream = client.begin("POST", "/hold/upload");
  std::size_t sent = client.upload(stream, body);
  client.sync();
  EXPECT_EQ(sent, 256 * kKiB);
  EXPECT_EQ(client.upload(stream, "x"), 0U);

  let_pass(kHold);
  while (sent < body.size() && client.read()) sent += client.upload(stream, body.substr(sent));
  client.end(stream);
  EXPECT_TRUE(client.finish(stream).body == body);
}

TEST_F(Http2, BodiesThatNobodyReadsGiveTheirWindowBack) {
  FrameClient& client = connect();
  const std::string body(200 * kKiB, 'x');
  for (int round = 0; round < 12; ++round) {
    const int stream = client.begin("POST", round % 2 == 0 ? "/hold" : "/");
    ASSERT_EQ(client.upload(stream, body), body.size()) << round;
    let_pass(kHold);
    EXPECT_TRUE(client.finish(stream).ended);
    client.sync();
    EXPECT_EQ(client.replies[stream].reset, NGHTTP2_NO_ERROR);
  }
}

TEST_F(Http2, AFailedResponseNeverLooksWhole) {
  FrameClient& client = connect();
  for (const int stream :
       {client.get("/big", {{"cut", "1"}}), client.get("/short"), client.get("/throw")}) {
    EXPECT_EQ(client.finish(stream).reset, NGHTTP2_INTERNAL_ERROR) << stream;
    EXPECT_FALSE(client.replies[stream].ended) << stream;
  }
  EXPECT_TRUE(client.finish(client.get("/")).ended);
}

TEST_F(Http2, LimitsAreAnsweredAndTheConnectionLivesOn) {
  limits_.body_size = 10;
  FrameClient& client = connect();
  // After the first, each of these takes one byte on the wire.
  const FrameClient::Fields repeated(5000, {"x", std::string(1000, 'x')});
  const std::pair<int, int> cases[] = {
      {client.get("/" + std::string(limits_.url_size, 'x')), 414},
      {client.get("/", {{"x", std::string(40'000, 'x')}, {"y", std::string(40'000, 'y')}}), 431},
      {client.get("/", repeated), 431},
      {client.begin("POST", "/upload", {{"content-length", "11"}}), 413},
      {client.get("/", {{"host", "b.test"}}), 400},
      {client.get("/#fragment"), 400}};
  for (const auto& [stream, status] : cases) {
    EXPECT_EQ(client.finish(stream).statuses, Statuses{status}) << stream;
  }
  EXPECT_EQ(site_.started, 0);
  EXPECT_EQ(site_.refused, 400);

  const int unannounced = client.begin("POST", "/upload");
  client.upload(unannounced, "eleven byte");
  EXPECT_EQ(client.finish(unannounced).statuses, Statuses{400});
}

TEST_F(Http2, WhatWouldBeAmbiguousInHttp1IsMalformed) {
  FrameClient& client = connect();
  for (const int stream :
       {client.get("/", {{"transfer-encoding", "chunked"}}), client.get("/", {{"x", "a\r\nb: c"}}),
        client.get("/", {{"x y", "z"}}), client.get("/", {{"content-length", "5"}}),
        client.get("/a b"), client.begin("GET /x", "/"),
        client.begin("POST", "/", {{"content-length", "1"}, {"content-length", "2"}})}) {
    EXPECT_EQ(client.finish(stream).reset, NGHTTP2_PROTOCOL_ERROR) << stream;
  }
  EXPECT_EQ(site_.started, 0);
  EXPECT_TRUE(client.finish(client.get("/")).ended);
}

TEST_F(Http2, MoreStreamsThanAnnouncedEndTheConnection) {
  limits_.http2_streams = 3;
  FrameClient& client = connect();
  for (int i = 0; i < 3; ++i) client.get("/hold");
  client.sync();
  client.get("/hold");
  client.read_to_end();
  EXPECT_EQ(client.goaways.at(0).error, NGHTTP2_PROTOCOL_ERROR);
  EXPECT_EQ(site_.started, 3);
}

TEST_F(Http2, HandlersOfResetStreamsCannotPileUp) {
  limits_.http2_streams = 2;
  FrameClient& client = connect();
  for (int i = 0; i < 8; ++i) {
    const int stream = client.get("/hold");
    client.sync();
    client.send_number(NGHTTP2_RST_STREAM, stream, NGHTTP2_CANCEL);
  }
  EXPECT_EQ(client.finish(client.get("/")).reset, NGHTTP2_REFUSED_STREAM);
  EXPECT_EQ(site_.started, 8);
}

TEST_F(Http2, ResetsSentOrProvokedAreLimitedByThePeriod) {
  limits_.http2_resets = 6;
  FrameClient& client = connect();
  const auto reset_six = [&] {
    for (int i = 0; i < 3; ++i) {
      client.send_number(NGHTTP2_RST_STREAM, client.begin("POST", "/upload"), NGHTTP2_CANCEL);
      client.upload(client.begin("POST", "/upload", {{"content-length", "1"}}), "two");
    }
  };
  reset_six();
  let_pass(10s);
  reset_six();
  client.sync();
  EXPECT_TRUE(client.goaways.empty());
  reset_six();
  client.read_to_end();
  EXPECT_EQ(client.goaways.at(0).error, NGHTTP2_ENHANCE_YOUR_CALM);
}

TEST_F(Http2, AClientThatPingsWithoutReadingIsDropped) {
  FrameClient& client = connect();
  int pings = 0;
  while (pings < 500'000 && client.send_frame(NGHTTP2_PING, 0, 0, "12345678")) ++pings;
  EXPECT_TRUE(session_ends());
}

TEST_F(Http2, AHeadCannotGoOnForEver) {
  FrameClient& client = connect();
  client.send_frame(NGHTTP2_HEADERS, 0, 1);
  for (int i = 0; i < 100; ++i) client.send_frame(NGHTTP2_CONTINUATION, 0, 1);
  EXPECT_TRUE(session_ends());
}

TEST_F(Http2, AnUnfinishedHeadTimesOut) {
  limits_.idle_timeout = 1000h;
  FrameClient& client = connect();
  client.send_frame(NGHTTP2_HEADERS, 0, 1, "\x82");
  // Nothing may be sent inside a head, so there is no telling when the server has seen it.
  const std::future<void> ended = ended_.get_future();
  for (int i = 0; i < 2000 && ended.wait_for(50ms) != std::future_status::ready; ++i) {
    clock_.advance(limits_.header_timeout);
  }
  client.read_to_end();
  EXPECT_EQ(client.goaways.size(), 1U);
}

TEST_F(Http2, AHandlerCanTellThatItsClientLeft) {
  FrameClient& client = connect();
  const int leaves = client.get("/hold");
  const int stays = client.get("/hold");
  client.sync();
  client.send_number(NGHTTP2_RST_STREAM, leaves, NGHTTP2_CANCEL);
  let_pass(kHold);
  EXPECT_TRUE(client.finish(stays).ended);
  client.sync();
  EXPECT_EQ(site_.left, 1);
}

TEST_F(Http2, AStalledUploadTimesOut) {
  FrameClient& client = connect();
  const int stream = client.begin("POST", "/upload");
  let_pass(limits_.body_timeout);
  EXPECT_EQ(client.finish(stream).statuses, Statuses{408});
}

TEST_F(Http2, OnlyRequestsKeepAConnectionOpen) {
  limits_.idle_timeout = kHold / 2;
  FrameClient& client = connect();
  const int stream = client.get("/hold");
  let_pass(kHold);
  EXPECT_TRUE(client.finish(stream).ended);
  for (int i = 0; i < 5; ++i) let_pass(1s);
  client.read_to_end();
  EXPECT_EQ(client.goaways.at(0).error, NGHTTP2_NO_ERROR);
}

TEST_F(Http2, ADrainLosesNoRequestThatWasOnItsWay) {
  FrameClient& client = connect();
  const int held = client.get("/hold");
  client.sync();
  drain();
  while (client.goaways.empty()) ASSERT_TRUE(client.read());
  const int crossing = client.get("/");
  while (client.goaways.size() < 2) ASSERT_TRUE(client.read());
  EXPECT_EQ(client.goaways[1].last_stream, static_cast<std::uint32_t>(crossing));

  const int late = client.get("/");
  let_pass(kHold);
  client.read_to_end();
  EXPECT_TRUE(client.replies[held].ended && client.replies[crossing].ended);
  EXPECT_TRUE(client.replies[late].statuses.empty());
  client_.reset();
  EXPECT_TRUE(session_ends());
}

TEST_F(Http2, ADrainDoesNotDependOnTheClient) {
  FrameClient& client = connect();
  client.answers_pings = false;
  drain();
  let_pass(1s);
  client.read_to_end();
  EXPECT_EQ(client.goaways.size(), 2U);
}

TEST_F(Http2, AVanishedClientEndsItsHandlers) {
  FrameClient& client = connect();
  client.reopens_windows = false;
  client.get("/big");
  client.begin("POST", "/upload");
  client.sync();
  client_.reset();
  EXPECT_TRUE(session_ends());
}

}  // namespace
}  // namespace larder::net
