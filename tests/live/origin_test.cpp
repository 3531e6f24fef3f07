#include "lab/live/origin.hpp"

#include <gtest/gtest.h>

#include <csignal>

#include "base/error.hpp"
#include "lab/live/body.hpp"
#include "lab/trace/text.hpp"
#include "tests/rig/wire.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/process.hpp"

namespace larder::live {
namespace {

using namespace std::chrono_literals;

using Response = test::Message;

// Sends `bytes`, and gives all that arrives until the server closes.
std::string converse(const HostPort& server, std::string_view bytes) {
  test::Wire wire(server);
  wire.send(bytes);
  return wire.read_raw(SIZE_MAX);
}

// Its body is all that follows the head, so that a stray byte shows.
Response ask(const Origin& origin, const std::string& line, const std::string& field = "") {
  const std::string bytes =
      converse(origin.address(), line + " HTTP/1.1\r\nConnection: close\r\n" + field +
                                     (field.empty() ? "\r\n" : "\r\n\r\n"));
  const std::size_t end = bytes.find("\r\n\r\n") + 4;
  return {bytes.substr(0, end), bytes.substr(end)};
}

BodyChecker checked(std::uint64_t id, std::string_view bytes, std::size_t piece = 5) {
  BodyChecker checker(id);
  for (std::size_t at = 0; at < bytes.size(); at += piece) checker.feed(bytes.substr(at, piece));
  return checker;
}

TEST(Body, IsAcceptedWholeInPiecesOfAnyLength) {
  for (const std::uint64_t size : {1, 7, 8, 9, 4096, 10'001}) {
    for (const std::size_t piece : {1, 3, 8, 5000}) {
      EXPECT_TRUE(checked(42, Body(42, size).to_string(), piece).whole()) << size << " " << piece;
    }
  }
}

TEST(Body, ShowsAnyChangedByte) {
  for (const std::uint64_t size : {1, 7, 8, 9, 100}) {
    for (std::size_t at = 0; at < size; ++at) {
      std::string bytes = Body(42, size).to_string();
      bytes[at] ^= 1;
      EXPECT_FALSE(checked(42, bytes).whole()) << size << " " << at;
    }
  }
}

TEST(Body, APrefixIsRightButNotWholeAndOtherObjectsAreWrong) {
  const std::string bytes = Body(42, 100).to_string();
  for (std::size_t length = 0; length < bytes.size(); ++length) {
    const BodyChecker checker = checked(42, bytes.substr(0, length));
    EXPECT_FALSE(checker.wrong() || checker.whole()) << length;
  }
  EXPECT_TRUE(checked(42, bytes + "x").wrong());
  EXPECT_TRUE(checked(43, bytes).wrong());
  EXPECT_TRUE(checked(42, bytes.substr(0, 48) + Body(42, 101).to_string().substr(48, 52)).wrong());
}

TEST(Origin, ServesTheSizesOfATraceScaled) {
  const auto source = trace::from_memory({{{}, 1, 3'000'000}, {{}, 2, 1}, {{}, 1, 50}});
  const Origin origin({.trace = source.get(), .scale = 0.1});
  EXPECT_TRUE(ask(origin, "GET /1").body == Body(1, 300'000).to_string());
  EXPECT_EQ(ask(origin, "GET /any/prefix/2").body, Body(2, 1).to_string());
  EXPECT_EQ(ask(origin, "GET /3").status(), 404);
  EXPECT_EQ(origin.tally().requests, 3);
  EXPECT_EQ(origin.tally().bytes, 300'001);
}

TEST(Origin, TakesSizeLifetimeAndDelayFromTheQuery) {
  const Origin origin;
  const Duration before = system_clock().monotonic();
  const Response response = ask(origin, "GET /7?size=1KiB&max-age=5&delay=30ms");
  EXPECT_GE(system_clock().monotonic() - before, 30ms);
  EXPECT_EQ(response.body, Body(7, 1024).to_string());
  EXPECT_EQ(response["Cache-Control"], "public, max-age=5");
  EXPECT_EQ(ask(origin, "GET /7?size=large").status(), 400);
}

TEST(Origin, HeadGivesTheLengthAndNoBody) {
  const Origin origin({.default_size = 500});
  const Response response = ask(origin, "HEAD /7");
  EXPECT_EQ(response["Content-Length"], "500");
  EXPECT_EQ(response.body, "");
  EXPECT_EQ(origin.tally().bytes, 0);
}

TEST(Origin, AnswersConditions) {
  const Origin origin({.default_size = 10});
  const Response first = ask(origin, "GET /7");
  const std::string etag = first["ETag"];
  const std::string modified = first["Last-Modified"];
  const std::vector<std::pair<std::string, int>> cases{
      {"If-None-Match: " + etag, 304},
      {"If-None-Match: \"other\", W/" + etag, 304},
      {"If-None-Match: \"other\"\r\nIf-Modified-Since: " + modified, 200},
      {"If-Modified-Since: " + modified, 304},
      {"If-Modified-Since: Sun, 06 Nov 1994 08:49:37 GMT", 200},
      {"If-Match: W/" + etag, 412},
      {"If-Unmodified-Since: Sun, 06 Nov 1994 08:49:37 GMT", 412},
      {"Range: bytes=0-1\r\nIf-Range: " + etag, 206},
      {"Range: bytes=0-1\r\nIf-Range: \"other\"", 200}};
  for (const auto& [field, status] : cases) {
    EXPECT_EQ(ask(origin, "GET /7", field).status(), status) << field;
  }
  EXPECT_EQ(origin.tally().not_modified, 3);
}

TEST(Origin, ServesRanges) {
  const Origin origin({.default_size = 100});
  const std::string whole = Body(7, 100).to_string();
  const std::vector<std::tuple<std::string, int, int>> cases{
      {"3-20", 3, 20}, {"90-", 90, 99}, {"-5", 95, 99}, {"-500", 0, 99}, {"99-500", 99, 99}};
  for (const auto& [range, first, last] : cases) {
    const Response response = ask(origin, "GET /7", "Range: bytes=" + range);
    EXPECT_EQ(response["Content-Range"], fmt::format("bytes {}-{}/100", first, last));
    EXPECT_EQ(response.body, whole.substr(first, last - first + 1)) << range;
  }
  EXPECT_EQ(ask(origin, "GET /7", "Range: bytes=100-").status(), 416);
  EXPECT_EQ(ask(origin, "GET /7", "Range: bytes=9-3").body, whole);
}

TEST(Origin, AnswersPipelinedRequestsInOrderAndRefusesNonsense) {
  const Origin origin({.default_size = 20});
  const std::string bytes = converse(
      origin.address(),
      "GET /1 HTTP/1.1\r\n\r\nPOST /1 HTTP/1.1\r\nContent-Length: 2\r\n\r\nhi\x01\r\n\r\n");
  EXPECT_TRUE(contains(bytes, Body(1, 20).to_string() + "HTTP/1.1 405"));
  EXPECT_TRUE(bytes.ends_with("the request is malformed\n"));
  EXPECT_EQ(ask(origin, "GET /_origin/tally").body,
            "{\"requests\":3,\"bytes\":20,\"not_modified\":0,\"connections\":1}\n");
}

TEST(OriginCommand, SaysWhereItListensAndWhatItServed) {
  test::Process origin({test::larder_binary(), "origin", "--listen", "0", "--size", "1KiB"});
  const std::string line = origin.wait_for_line("listening on");
  const ServerUrl url = parse_server_url(line.substr(line.find("http://")));
  EXPECT_TRUE(
      converse(url.address, "GET /5 HTTP/1.0\r\n\r\n").ends_with(Body(5, 1024).to_string()));

  const test::Finished second = test::run_larder({"origin", "--listen", url.authority()});
  EXPECT_EQ(second.exit_code, 1);
  EXPECT_TRUE(contains(second.err, "cannot listen on " + url.authority())) << second.err;

  origin.signal(SIGTERM);
  EXPECT_EQ(origin.wait(), 0);
  EXPECT_TRUE(contains(origin.out(), "served 1 request and 1 KiB")) << origin.out();
}

}  // namespace
}  // namespace larder::live
