// Each way of purging, while a node's sweep is stuck and its marks run short.

#include <future>

#include "tests/cluster/purging.hpp"
#include "tests/rig/stalling_disk.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/process.hpp"

namespace larder::test {
namespace {

using namespace std::chrono_literals;

class MarkShortage : public testing::Test {
 protected:
  // Invalidations of this many long tags leave a store of 32 MiB with that much room.
  static constexpr int kUntilScarce = 10;
  static constexpr int kUntilNone = 38;

  // Node 1 holds two objects on its disk only, and is in no cluster.
  void SetUp() override {
    cluster.add();
    cluster.add({.device = disk});
    node().get("/kept");
    node().get("/news");
    node().restart();
    cluster.rename(1, node().address().to_string());
    disk->stall_reads(true);
  }
  void TearDown() override { disk->stall_reads(false); }

  static void answer(Call& call) {
    if (call.request.method() == "GET")
      return call.reply(200, "Cache-Control: max-age=99999\r\n", "");
    const std::string tag = fmt::format("{:030000}", call.number);
    call.reply(200, fmt::format("Cache-Group-Invalidation: \"{}\"\r\n", tag), "");
  }

  TestNode& node() { return cluster[1]; }

  void invalidate(int times) {
    for (int i = 0; i < times; ++i) ASSERT_EQ(node().ask("DELETE", "/other").status(), 200);
  }

  // Runs `call` while time passes on node 1.
  template <typename Ask>
  auto in_time(Ask call) {
    auto result = std::async(std::launch::async, call);
    while (result.wait_for(5ms) != std::future_status::ready) node().clock.advance(500ms);
    return result.get();
  }

  void expect_only_the_news_purged() {
    disk->stall_reads(false);
    EXPECT_TRUE(says(node().get("/kept"), "hit"));
    EXPECT_TRUE(says(node().get("/news"), "uri-miss"));
  }

  const std::shared_ptr<StallingDisk> disk = std::make_shared<StallingDisk>();
  TestCluster cluster{0, answer, "store: {path: store, size: 32MiB}\npurge_allow: [127.0.0.1]"};
};

TEST_F(MarkShortage, AClientIsRefusedWithRetryAfterAndTheCommandTriesAgain) {
  invalidate(kUntilScarce);
  for (const Message& refusal :
       {in_time([&] { return node().admin("/purge", purge_of("prefix", "/kept")); }),
        in_time([&] { return node().ask("PURGE", "/kept.*", "X-Purge-Method: regex\r\n"); })}) {
    EXPECT_EQ(refusal.status(), 429);
    EXPECT_EQ(refusal["Retry-After"], "1");
  }
  EXPECT_EQ(node().admin("/purge", purge_of("url", "/other")).status(), 200) << "it needs no mark";

  Process command({larder_binary(), "purge", "--admin", node().node->admin_address().to_string(),
                   "--prefix", "http://example.test/news"});
  in_time([&] { return command.wait_for_line("trying again"); });
  disk->stall_reads(false);
  EXPECT_EQ(in_time([&] { return command.wait(); }), 0);
  expect_only_the_news_purged();
}

TEST_F(MarkShortage, AClientWaitsForTheSweep) {
  invalidate(kUntilScarce);
  Wire client(node().address());
  client.ask("PURGE", "/news.*", "X-Purge-Method: regex\r\n");
  node().settle();
  EXPECT_EQ(node().metrics().total("larder_store_purge_marks"), kUntilScarce);
  disk->stall_reads(false);
  await([&] { return node().metrics().total("larder_store_purge_marks") < kUntilScarce; });
  EXPECT_EQ(in_time([&] { return client.read(); }).status(), 200);
  expect_only_the_news_purged();
}

TEST_F(MarkShortage, AnInvalidationHoldsAtOnceButItsResponseWaits) {
  invalidate(kUntilNone - 1);
  const Duration before = node().clock.monotonic();
  EXPECT_EQ(in_time([&] { return node().ask("DELETE", "/news"); }).status(), 200);
  EXPECT_GE(node().clock.monotonic() - before, 20s);
  EXPECT_EQ(node().metrics().total("larder_store_purge_marks"), kUntilNone);
  expect_only_the_news_purged();
}

TEST_F(MarkShortage, APeerWithLittleRoomTakesAPurgeButAnswersLate) {
  invalidate(kUntilScarce);
  cluster.list_all();
  const Duration before = node().clock.monotonic();
  const Message receipt =
      in_time([&] { return cluster[0].admin("/purge", purge_of("prefix", "/news")); });
  EXPECT_TRUE(contains(receipt.body, R"("complete":true)")) << receipt.body;
  EXPECT_GE(node().clock.monotonic() - before, 1s);
  cluster.list(1, {cluster.name(1)});
  expect_only_the_news_purged();
}

TEST_F(MarkShortage, APeerWithNoRoomGetsThePurgeLater) {
  invalidate(kUntilNone - 1);
  in_time([&] { return node().ask("DELETE", "/other"); });
  cluster.list_all();
  const Message receipt = cluster[0].admin("/purge", purge_of("prefix", "/news"));
  EXPECT_TRUE(contains(receipt.body, R"("complete":false)")) << receipt.body;
  EXPECT_EQ(node().metrics().total("larder_store_purge_marks"), kUntilNone);

  disk->stall_reads(false);
  await([&] {
    cluster[0].clock.advance(200ms);
    const Message news = node().admin("/inspect?url=http://example.test/news");
    return contains(news.body, R"("stored":false)");
  });
  cluster.list(1, {cluster.name(1)});
  expect_only_the_news_purged();
}

}  // namespace
}  // namespace larder::test
