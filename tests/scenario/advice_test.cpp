#include <fmt/core.h>

#include "base/text.hpp"
#include "tests/scenario/expect.hpp"
#include "tests/support/process.hpp"

namespace larder::test {
namespace {

// With room for all, every policy fetches what the node did.
void expect_shadows_to_agree(Rig& rig, int requests, double byte_miss_ratio) {
  await([&] {
    return contains(rig.admin("/advice").body, fmt::format(R"("requests":{},)", requests));
  });
  const Samples samples = rig.metrics();
  const double miss_ratio = static_cast<double>(rig.origin.requests()) / requests;
  EXPECT_NEAR(samples.at("larder_advisor_real_miss_ratio"), miss_ratio, 1e-6);
  EXPECT_NEAR(samples.at("larder_advisor_real_byte_miss_ratio"), byte_miss_ratio, 1e-6);
  for (const char* policy : {"lru", "s3fifo"}) {
    const std::string labels = fmt::format(R"({{policy="{}",scale="1"}})", policy);
    EXPECT_NEAR(samples.at("larder_advisor_miss_ratio" + labels), miss_ratio, 1e-6);
    EXPECT_NEAR(samples.at("larder_advisor_byte_miss_ratio" + labels), byte_miss_ratio, 1e-6);
  }
  EXPECT_TRUE(contains(rig.admin("/advice").body, R"("bytes_saved_against_lru":0,)"));
}

TEST(Advice, AndTheLogCountEachVariantButNoCopyThatWasCompressedHere) {
  Rig rig(
      [](Call& call) {
        call.reply(200, std::string(kCacheable) + "Content-Type: text/html\r\nVary: X-Lang\r\n",
                   std::string(5000, 'a'));
      },
      "access_log: access.log");
  for (const char* coding : {"br", "br", "gzip", "identity", "br"}) {
    for (const char* language : {"fr", "de"}) {
      rig.get("/", fmt::format("X-Lang: {}\r\nAccept-Encoding: {}\r\n", language, coding));
    }
  }
  ASSERT_EQ(rig.origin.requests(), 2);
  ASSERT_EQ(rig.metrics().total("larder_store_objects"), 6);
  expect_shadows_to_agree(rig, 10, 0.2);

  rig.node.reset();
  const Finished sim = run_larder({"sim", rig.directory.path() / "access.log", "--policy", "lru",
                                   "--size", "1MiB", "--format", "json"});
  EXPECT_TRUE(contains(sim.out, R"("miss_bytes": 10000,)")) << sim.out << sim.err;
}

TEST(Advice, CountsWholeSlicesAgainstTheBytesThatClientsAskedFor) {
  const std::string body = content(3 * kMiB + 1000);
  Rig rig([&](Call& call) { call.serve(body, "1"); });
  // The last but one spans two slices.
  for (const std::uint64_t first : {2 * kMiB, 2 * kMiB + 5000, 3 * kMiB - 500, 3 * kMiB}) {
    rig.get("/", fmt::format("Range: bytes={}-{}\r\n", first, first + 999));
  }
  ASSERT_EQ(rig.origin.bytes(), kMiB + 1000);
  expect_shadows_to_agree(rig, 5, static_cast<double>(kMiB + 1000) / 4000);
}

TEST(AccessLog, CountsTheWaitForALaterSlice) {
  const std::string body = content(3 * kMiB);
  Rig rig(
      [&](Call& call) {
        if (call.number == 2) call.hold("go");
        call.serve(body, "1");
      },
      "access_log: access.log");
  rig.get("/", "Range: bytes=0-9\r\n");
  std::deque<Wire> later = rig.begin(1, "/", "Range: bytes=2500000-2500009\r\n");
  rig.origin.request(2);
  rig.clock.advance(std::chrono::seconds(2));
  rig.origin.release("go");
  EXPECT_EQ(later.front().read().status(), 206);
  rig.node.reset();
  EXPECT_TRUE(contains(read_file(rig.directory.path() / "access.log"), R"("origin_ms":2000)"));
}

}  // namespace
}  // namespace larder::test
