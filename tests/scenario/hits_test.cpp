// The short cuts that make a hit cheap, and what they must not break.

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>

#include "server/store/chunk.hpp"
#include "tests/scenario/expect.hpp"
#include "tests/support/counting_new.hpp"

namespace {
std::atomic<std::uint64_t> bytes_spliced_to_sockets{0};
}  // namespace

// Stands in for the C library's function in this test program, to count what a node sends without a
// copy. The kernel still does the work.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): glibc's names are reserved.
extern "C" ssize_t splice(int from, loff_t* from_offset, int to, loff_t* to_offset, size_t size,
                          unsigned flags) {
  struct stat target{};
  const bool is_socket = ::fstat(to, &target) == 0 && S_ISSOCK(target.st_mode);
  const ssize_t moved = ::syscall(SYS_splice, from, from_offset, to, to_offset, size, flags);
  if (is_socket && moved > 0) bytes_spliced_to_sockets += moved;
  return moved;
}

namespace larder::test {
namespace {

// Under ASan, coroutine frames are not recycled.
#ifndef __SANITIZE_ADDRESS__
TEST(Hits, FromRamAllocateNothing) {
  const std::string small = content(1000);
  const std::string large = content(300'000);
  Rig rig([&](Call& call) { call.serve(call.request.target() == "/a" ? small : large, "\"1\""); });
  Wire client(rig.address());
  const auto ask_often = [&](int times) {
    for (int i = 0; i < times; ++i) {
      client.ask("GET", i % 8 == 0 ? "/b" : "/a", "User-Agent: test\r\nAccept: */*\r\n");
      ASSERT_TRUE(has_body(client.read(), i % 8 == 0 ? large : small));
    }
  };
  ask_often(400);
  rig.settle();
  const AllocationCount counting("larder-net");
  ask_often(400);
  EXPECT_EQ(AllocationCount::so_far(), 0);
  client.ask("GET", "/c");
  EXPECT_TRUE(has_body(client.read(), large));
  EXPECT_GT(AllocationCount::so_far(), 0);
}
#endif

TEST(Hits, OfAPopularObjectAreSentWithoutACopy) {
  // Whole chunks, and few enough that an idle socket takes them all at once.
  const std::string body = content(2 * store::kChunkSize);
  Rig rig([&](Call& call) { call.serve(body, "\"1\""); });
  Wire client(rig.address());
  const auto bytes_spliced_by = [&](int requests) {
    const std::uint64_t before = bytes_spliced_to_sockets;
    for (int i = 0; i < requests; ++i) {
      client.ask("GET", "/");
      EXPECT_TRUE(has_body(client.read(), body));
    }
    rig.settle();
    return bytes_spliced_to_sockets - before;
  };
  EXPECT_EQ(bytes_spliced_by(2), 0) << "a copy is cheaper for an object that is seldom asked for";
  bytes_spliced_by(20);
  EXPECT_EQ(bytes_spliced_by(10), 10 * body.size());
}

TEST(Hits, PagesThatASocketStillHoldsAreNotWrittenAgain) {
  constexpr std::size_t kSize = 600'000;
  const auto body_of = [](int number) { return content(kSize, number); };
  Rig rig(
      [&](Call& call) {
        call.reply(200, kCacheable, body_of(std::stoi(call.request.target().substr(1))));
      },
      "store: {ram: 4MiB}");
  for (int i = 0; i < 8; ++i) ASSERT_TRUE(has_body(rig.get("/1"), body_of(1)));

  // The sockets take the whole answers, so the node has let go of them before they are read.
  std::deque<Wire> unread = rig.begin(4, "/1");
  EXPECT_EQ(rig.admin("/purge", R"({"url": "http://example.test/1"})").status(), 200);
  for (int i = 2; i < 30; ++i) ASSERT_TRUE(has_body(rig.get(fmt::format("/{}", i)), body_of(i)));
  for (Wire& client : unread) EXPECT_TRUE(has_body(client.read(), body_of(1)));
}

TEST(Hits, ZeroCopyPagesReachAClientThatIsBehindAndThenOthers) {
  const std::string body = content(20 * kMiB + 1234);
  Rig rig([&](Call& call) { call.serve(body, "\"1\""); });
  for (int i = 0; i < 7; ++i) ASSERT_TRUE(has_body(rig.get("/"), body));
  std::deque<Wire> behind = rig.begin(2, "/");
  behind.pop_back();
  EXPECT_TRUE(
      has_body(rig.get("/", "Range: bytes=70000-999999\r\n"), body.substr(70000, 930000), 206));
  EXPECT_TRUE(has_body(behind.front().read(), body));
}

TEST(Hits, AnEndThatComesWithTheLastBytesIsNoticed) {
  Rig rig([](Call& call) {
    call.wire.send(fmt::format("HTTP/1.1 200 OK\r\n{}\r\nuntil the end", kCacheable));
    call.wire.hang_up();
  });
  for (int i = 0; i < 100; ++i) {
    ASSERT_TRUE(has_body(rig.get(fmt::format("/{}", i)), "until the end"));
  }
}

}  // namespace
}  // namespace larder::test
