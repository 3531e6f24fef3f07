#include <fmt/core.h>

#include <atomic>
#include <random>

#include "tests/scenario/expect.hpp"

namespace larder::test {
namespace {

using namespace std::chrono_literals;

std::string range(std::size_t first, std::size_t last) {
  return fmt::format("Range: bytes={}-{}\r\n", first, last);
}

testing::AssertionResult is_range(const Message& response, std::string_view whole,
                                  std::size_t first, std::size_t last) {
  if (response["Content-Range"] != fmt::format("bytes {}-{}/{}", first, last, whole.size())) {
    return testing::AssertionFailure() << response.head;
  }
  return has_body(response, whole.substr(first, last - first + 1), 206);
}

TEST(Ranges, OfAStoredObject) {
  const std::string body = content(200'000);
  Rig rig([&](Call& call) { call.serve(body, "1"); });
  rig.get("/a");
  EXPECT_TRUE(is_range(rig.get("/a", range(65'000, 140'000)), body, 65'000, 140'000));
  EXPECT_TRUE(is_range(rig.get("/a", "Range: bytes=-10\r\n"), body, 199'990, 199'999));
  EXPECT_TRUE(is_range(rig.get("/a", range(5, 999'999) + "If-Range: \"1\"\r\n"), body, 5, 199'999));
  EXPECT_TRUE(has_body(rig.get("/a", range(5, 9) + "If-Range: \"0\"\r\n"), body));
  const Message beyond = rig.get("/a", "Range: bytes=200000-\r\n");
  EXPECT_EQ(beyond.status(), 416);
  EXPECT_EQ(beyond["Content-Range"], "bytes */200000");

  const Message parts = rig.get("/a", "Range: bytes=100000-100009,0-4\r\n");
  EXPECT_TRUE(parts.whole && parts["Content-Type"].starts_with("multipart/byteranges; boundary="));
  EXPECT_NE(parts.body.find("100000-100009/200000\r\n\r\n" + body.substr(100'000, 10)),
            std::string::npos);
  EXPECT_NE(parts.body.find("0-4/200000\r\n\r\n" + body.substr(0, 5)), std::string::npos);
  EXPECT_EQ(rig.origin.requests(), 1);
}

TEST(Ranges, CarryNoChecksumOfTheWhole) {
  Rig rig([](Call& call) {
    call.serve("0123456789", "1", std::string(kCacheable) + "x-amz-checksum-crc32: poTHxg==\r\n");
  });
  EXPECT_EQ(rig.get("/a")["x-amz-checksum-crc32"], "poTHxg==");
  const Message part = rig.get("/a", "Range: bytes=0-1\r\n");
  EXPECT_TRUE(has_body(part, "01", 206));
  EXPECT_EQ(part["x-amz-checksum-crc32"], "");
}

TEST(Ranges, OfAnObjectThatIsStillFillingAreExact) {
  const std::string body = content(500'000);
  for (const bool chunked : {false, true}) {
    Rig rig([&](Call& call) {
      call.start(200, kCacheable, chunked ? -1 : std::ssize(body));
      call.wire.send(chunked ? chunk(body.substr(0, 1000)) : body.substr(0, 1000));
      call.hold("rest");
      call.wire.send(chunked ? chunk(body.substr(1000)) + chunk("") : body.substr(1000));
    });
    auto whole = rig.begin(1, "/a");
    whole[0].read_head();
    if (!chunked) {
      EXPECT_TRUE(is_range(rig.get("/a", range(10, 19)), body, 10, 19));
    }
    auto ahead = rig.begin(1, "/a", range(400'000, 400'099));
    auto suffix = rig.begin(1, "/a", "Range: bytes=-100\r\n");
    rig.origin.release("rest");
    EXPECT_TRUE(is_range(ahead[0].read(), body, 400'000, 400'099));
    EXPECT_TRUE(is_range(suffix[0].read(), body, 499'900, 499'999));
    EXPECT_EQ(rig.origin.requests(), 1);
  }
}

TEST(Slices, SeekingInATenGigabyteVideoFetchesOnlyWhatIsNeeded) {
  constexpr std::uint64_t kTotal = 10'000'000'000;
  Rig rig([&](Call& call) {
    const std::uint64_t first = std::stoull(call.request["Range"].substr(6));
    const std::uint64_t size = std::min(kMiB, kTotal - first);
    call.reply(206,
               fmt::format("{}ETag: \"1\"\r\nContent-Range: bytes {}-{}/{}\r\n", kCacheable, first,
                           first + size - 1, kTotal),
               content(size, first / kMiB));
  });
  const std::string wanted =
      content(kMiB, 7000).substr(kMiB - 10) + content(kMiB, 7001).substr(0, 10);
  for (const std::string_view expected : {"fwd=uri-miss", "hit"}) {
    const Message response = rig.get("/video", range(7001 * kMiB - 10, 7001 * kMiB + 9));
    EXPECT_TRUE(has_body(response, wanted, 206));
    EXPECT_TRUE(says(response, expected));
    EXPECT_TRUE(response["Content-Range"].ends_with("/10000000000"));

    rig.await_metric("larder_store_objects", 3);
    rig.restart();
  }
  EXPECT_EQ(rig.ask("HEAD", "/video")["Content-Length"], "10000000000");
  EXPECT_EQ(rig.origin.bytes(), 2 * kMiB);
  EXPECT_TRUE(says(rig.get("/video", "Range: bytes=-5\r\n"), "fwd=partial"));
}

TEST(Slices, RandomRangesSideBySideAreExactAndFetchEachByteOnce) {
  const std::string body = content(6 * kMiB + 12345);
  Rig rig([&](Call& call) { call.serve(body, "1"); });
  std::mt19937 random(1);
  std::deque<Wire> clients;
  std::vector<std::pair<std::size_t, std::size_t>> ranges;
  for (int i = 0; i < 40; ++i) {
    const std::size_t first = random() % body.size();
    ranges.emplace_back(first, std::min(body.size() - 1, first + random() % (2 * kMiB)));
    clients.emplace_back(rig.address()).ask("GET", "/a", range(first, ranges.back().second));
  }
  for (std::size_t i = 0; i < clients.size(); ++i) {
    EXPECT_TRUE(is_range(clients[i].read(), body, ranges[i].first, ranges[i].second));
  }
  EXPECT_TRUE(has_body(rig.get("/a"), body));
  rig.clock.advance(101s);
  EXPECT_TRUE(has_body(rig.get("/a"), body));
  EXPECT_EQ(rig.origin.bytes(), body.size());
}

TEST(Slices, NeverMixVersions) {
  std::atomic<int> version = 1;
  Rig rig([&](Call& call) { call.serve(content(4 * kMiB, version), std::to_string(version)); });
  rig.get("/a", range(0, 9));
  version = 2;
  const Message across = rig.get("/a", range(0, 2 * kMiB));
  EXPECT_FALSE(across.whole);
  EXPECT_TRUE(content(4 * kMiB, 1).starts_with(across.body));
  EXPECT_TRUE(is_range(rig.get("/a", range(0, 2 * kMiB)), content(4 * kMiB, 2), 0, 2 * kMiB));

  // A change that shows before anything is sent costs the client nothing.
  version = 3;
  const std::size_t far = 3 * kMiB + 5;
  EXPECT_TRUE(is_range(rig.get("/a", range(far, far + 9)), content(4 * kMiB, 3), far, far + 9));
}

TEST(Slices, AreNotUsedForASmallObjectOrAnOriginThatIgnoresRanges) {
  const std::string body = content(3 * kMiB);
  Rig rig([&](Call& call) {
    if (call.request.target() == "/small") return call.serve(body.substr(0, 1000), "1");
    call.reply(200, kCacheable, body);
  });
  EXPECT_TRUE(is_range(rig.get("/small", range(5, 9)), body.substr(0, 1000), 5, 9));
  EXPECT_TRUE(has_body(rig.get("/small"), body.substr(0, 1000)));
  EXPECT_TRUE(is_range(rig.get("/plain", range(2 * kMiB, 2 * kMiB)), body, 2 * kMiB, 2 * kMiB));
  EXPECT_TRUE(has_body(rig.get("/plain"), body));
  EXPECT_EQ(rig.origin.requests(), 2);
}

TEST(Slices, ADownloadCompletesWhenAMirrorSendsTheWholeUnchangedFile) {
  const std::string body = content(3 * kMiB + 5);
  for (const std::size_t last_ignored : {std::size_t{2}, SIZE_MAX}) {
    Rig rig([&](Call& call) {
      if (call.number == 1 || call.number > last_ignored) return call.serve(body, "1");
      call.reply(200, std::string(kCacheable) + "ETag: \"1\"\r\n", body);
    });
    for (int download = 0; download < 2; ++download) {
      EXPECT_TRUE(has_body(rig.get("/a", "Range: bytes=7-\r\n"), body.substr(7), 206));
    }
    EXPECT_TRUE(says(rig.get("/a"), "hit"));
  }
}

TEST(Slices, NeedAStrongValidatorAndAStorableResponse) {
  const std::string body = content(3 * kMiB);
  Rig rig([&](Call& call) {
    call.serve(body, "1",
               call.request.target() == "/private"
                   ? "Cache-Control: private\r\n"
                   : "Cache-Control: max-age=9\r\nETag: W/\"1\"\r\n");
  });
  for (const char* target : {"/private", "/weak", "/private", "/weak"}) {
    EXPECT_TRUE(
        is_range(rig.get(target, range(2 * kMiB, 2 * kMiB + 9)), body, 2 * kMiB, 2 * kMiB + 9));
  }
  EXPECT_EQ(rig.origin.request(2)["Range"], "bytes=2097152-2097161");
  EXPECT_EQ(rig.origin.request(4)["Range"], "");
  EXPECT_EQ(rig.origin.requests(), 5);
  EXPECT_TRUE(says(rig.get("/private", range(0, 9)), "fwd-status=206; detail=private"));
}

TEST(Slices, ServeAClientWhoseOwnResponsesWouldNotBeStored) {
  const std::string body = content(3 * kMiB);
  Rig rig([&](Call& call) { call.serve(body, "1"); });
  for (const auto& [target, field] :
       {std::pair("/a", "Authorization: Basic YTpi\r\n"), {"/b", "Cache-Control: no-store\r\n"}}) {
    rig.get(target, range(0, 0));
    EXPECT_TRUE(has_body(rig.get(target, field), body));
  }
}

TEST(Slices, AMissingOneFailsAsAnyMissDoes) {
  Rig rig([](Call& call) {
    if (call.number == 1) return call.serve(content(3 * kMiB), "1");
    if (call.number == 2) return call.hold("never");
    call.reply(403, "", "no");
  });
  rig.get("/a", range(0, kMiB - 1));
  auto client = rig.begin(1, "/a", range(2 * kMiB, 2 * kMiB));
  rig.origin.request(2);
  rig.settle();
  rig.clock.advance(30s);
  EXPECT_EQ(client[0].read().status(), 504);
  EXPECT_EQ(rig.origin.requests(), 2);
  EXPECT_EQ(rig.get("/a", range(2 * kMiB, 2 * kMiB)).status(), 403);
  EXPECT_TRUE(says(rig.get("/a", range(0, 9)), "hit"));
}

TEST(Slices, OfAnObjectLargerThanTheCacheEmptyNothing) {
  const std::string huge = content(48 * kMiB);
  Rig rig(
      [&](Call& call) {
        call.serve(call.request.target() == "/huge" ? std::string_view(huge) : "small", "1");
      },
      "store: {path: store, size: 32MiB}\npolicy: lru");
  rig.get("/small");
  EXPECT_TRUE(has_body(rig.get("/huge", "Range: bytes=0-\r\n"), huge, 206));
  EXPECT_TRUE(says(rig.get("/small"), "hit"));
}

TEST(Slices, ARangePastTheEndOfAColdObjectGets416) {
  Rig rig([&](Call& call) { call.serve(content(kMiB + 10), "1"); });
  EXPECT_EQ(rig.get("/a", range(9 * kMiB, 10 * kMiB)).status(), 416);
  EXPECT_EQ(rig.get("/a", range(kMiB + 10, 2 * kMiB))["Content-Range"], "bytes */1048586");
}

}  // namespace
}  // namespace larder::test
