// Logs whose sizes count more than the body, and logs that only look as if they did.

#include "lab/trace/size_tolerance.hpp"

#include <random>

#include "tests/support/process.hpp"
#include "tests/trace/reading.hpp"

namespace larder::trace {
namespace {

std::string sent(std::string_view path, std::uint64_t size, int status = 200) {
  return logged(fmt::format("GET {} HTTP/1.1", path), fmt::format("{} {}", status, size));
}

// 600 requests for 40 objects. `logged_size` gets the object's number and the size of its body.
template <typename Size>
std::string site_log(Size logged_size, std::string_view ending = "") {
  std::mt19937 random(1);
  std::string log;
  for (int i = 0; i < 600; ++i) {
    const std::uint64_t object = random() % 40;
    log += sent(fmt::format("/{}{}", object, ending),
                logged_size(object, 900 + object * object * object * 300, random));
  }
  return log;
}

// Headers, TLS records on two connections of three, and a handshake on some of those.
std::string apache_log(std::uint64_t handshake = 3000) {
  return site_log([=](std::uint64_t, std::uint64_t body, std::mt19937& random) {
    if (random() % 3 == 0) return body + 230;
    return body + 230 + body / 270 + (random() % 3 == 0 ? handshake : 0);
  });
}

TEST(LoggedSizes, ApachesHeadersAndHandshakesMakeNoNewVersions) {
  for (const std::uint64_t handshake : {0, 3000, 6500}) {
    const Read got = read(apache_log(handshake));
    EXPECT_EQ(got.requests.size(), 600);
    EXPECT_EQ(got.size_changes(), 0) << handshake;
    EXPECT_TRUE(got.notes("Apache's %O"));
  }
  const auto noisy = [](std::uint64_t, std::uint64_t body, std::mt19937& random) {
    return body + 200 + random() % 3000;
  };
  EXPECT_EQ(read(site_log(noisy, ".png")).size_changes(), 0);
}

TEST(LoggedSizes, A304WithBytesShowsThatHeadersAreCounted) {
  const std::string log = sent("/a", 13'300) + sent("/a", 10'300) + sent("/a", 30'300);
  EXPECT_EQ(read(log + sent("/a", 180, 304)).shape(), "A:13300 A:13300 A:30300");
  EXPECT_EQ(read(log + sent("/a", 0, 304)).shape(), "A:13300 A:10300 A:30300");
  EXPECT_EQ(read(sent("/a", 900) + sent("/a", 900, 304) + sent("/a", 950)).shape(), "A:900 A:950");
}

TEST(LoggedSizes, ATrueChangeIsStillANewVersion) {
  EXPECT_EQ(read(apache_log() + sent("/0", 9000) + sent("/0", 12'000)).size_changes(), 1);
  // Without TLS the sizes move so little that a smaller change shows.
  const auto keep_alive = [](std::uint64_t, std::uint64_t body, std::mt19937& random) {
    return body + 230 + random() % 2 * 56;
  };
  EXPECT_EQ(read(site_log(keep_alive) + sent("/0", 2000)).size_changes(), 1);
}

TEST(LoggedSizes, ExactOnesAreTakenAsTheyStand) {
  int line = 0;
  const auto all_edited_twice = [&](std::uint64_t, std::uint64_t body, std::mt19937&) {
    return body + line++ / 200;
  };
  const auto some_compressed = [](std::uint64_t object, std::uint64_t body, std::mt19937& random) {
    return object < 8 && random() % 2 == 0 ? body - 600 : body;
  };
  const auto all_dynamic = [](std::uint64_t, std::uint64_t body, std::mt19937& random) {
    return body + random() % 2000;
  };
  const auto all_flipping = [](std::uint64_t, std::uint64_t body, std::mt19937& random) {
    return body + random() % 2;
  };
  for (const std::string& log :
       {site_log(all_edited_twice, ".css"), site_log(some_compressed, ".js"), site_log(all_dynamic),
        site_log(all_flipping) + logged("GET /1 HTTP/1.1", "304 -")}) {
    const Read got = read(log);
    EXPECT_GT(got.size_changes(), 20);
    EXPECT_TRUE(got.tally.adjusted.empty());
  }
}

TEST(LoggedSizes, AShortLogFollowsTheOthersAndAnExactOneDoesNot) {
  const std::string few = sent("/x", 5000) + sent("/x", 8000);
  EXPECT_EQ(read_files({few, apache_log(), few}).size_changes(), 0);
  EXPECT_EQ(read_files({apache_log(), few + sent("/x", 0, 304)}).size_changes(), 1);
}

TEST(LoggedSizes, AreJudgedInJsonToo) {
  for (const char* field : {"bytes", "bytes_sent", "body_bytes_sent"}) {
    std::string log;
    for (int i = 0; i < 60; ++i) {
      log += fmt::format(R"({{"url":"/{}","status":200,"{}":{}}})", i % 5, field,
                         9000 + i % 2 * 3000) +
             "\n";
    }
    EXPECT_EQ(read(log).size_changes(), contains(field, "body") ? 55 : 0) << field;
  }
}

TEST(LoggedSizes, FramesOfALargeFileMakeNoNewVersions) {
  std::string log = "url,bytes_sent\n";
  for (int i = 0; i < 6; ++i) log += i % 2 == 0 ? "/a,20000228\n" : "/a,20011121\n";
  EXPECT_EQ(read(log + "/a,21000000\n").size_changes(), 1);
}

TEST(LoggedSizes, TheFlagOverrulesWhatIsDetected) {
  const auto changes = [](const std::string& log, const char* tolerance) {
    return test::run_larder(
               {"trace", "stats", "-", "--format", "json", "--size-tolerance", tolerance}, log)
        .out;
  };
  const std::string log = sent("/a", 5000) + sent("/a", 7000);
  EXPECT_TRUE(contains(changes(log, "2KiB"), R"("size_changes":0,)"));
  EXPECT_TRUE(contains(changes(log + sent("/a", 180, 304), "0"), R"("size_changes":1,)"));
}

TEST(LoggedSizes, OnlyObjectsOfLongAgoAreForgotten) {
  RecentSizes sizes;
  const auto steady = [&](std::uint64_t id, std::uint64_t size) {
    return sizes.steady({.id = id, .size = size}, false, {512});
  };
  for (std::uint64_t id = 0; id < 1'900'000; ++id) steady(id, 1000);
  for (std::uint64_t id = 1'000'000; id < 1'900'000; id += 997) ASSERT_EQ(steady(id, 1001), 1000);
  EXPECT_EQ(steady(0, 1001), 1001);
}

}  // namespace
}  // namespace larder::trace
