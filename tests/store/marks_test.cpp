// A shortage of marks, and purges of URLs that have several spellings.

#include <fmt/core.h>

#include "server/store/journal/layout.hpp"
#include "tests/store/rig.hpp"

namespace larder::store {
namespace {

using namespace std::chrono_literals;

class MarksTest : public testing::Test, public Rig {
 protected:
  static constexpr int kObjects = 300;

  // Their heads are on disk only.
  void SetUp() override {
    open();
    for (int i = 0; i < kObjects; ++i) ASSERT_TRUE(put({url(i), 0, {"kept"}}, "body"));
    reopen();
  }

  // The sweep stays in a read of the disk until the reads are let go.
  void purge_nothing_until(MarkRoom room, PurgeKind kind = PurgeKind::prefix) {
    device->hold_reads(true);
    while (store->mark_room(kind) < room) {
      store->purge(kind, "http://example.test/none/" + std::to_string(purges_++), false, {});
    }
  }

  void TearDown() override { device->hold_reads(false); }

  int purges_ = 0;
};

TEST_F(MarksTest, PurgesThatMatchNothingRemoveNothingHoweverManyCome) {
  store->purge(PurgeKind::prefix, url(299), false, {});
  purge_nothing_until(MarkRoom::scarce);
  EXPECT_NEAR(purges_, 6200, 100) << "docs/store.md gives this figure";
  EXPECT_EQ(store->mark_room(PurgeKind::url), MarkRoom::enough);
  purge_nothing_until(MarkRoom::none);
  device->hold_reads(false);
  ASSERT_TRUE(purge(PurgeKind::prefix, url(298)));
  Rig after(device->crashed(1));
  after.open();
  for (Rig* rig : {static_cast<Rig*>(this), &after}) {
    EXPECT_TRUE(
        eventually([&] { return rig->store->mark_room(PurgeKind::tag) == MarkRoom::enough; }));
    for (int i = 0; i < kObjects; ++i) ASSERT_EQ(rig->has(url(i)), i < 298) << i;
  }
}

TEST_F(MarksTest, MoreThanTheJournalHoldsAreSavedByTheTimeThatTheStoreCloses) {
  device->hold_reads(true);
  store->purge(PurgeKind::prefix, url(299), false, {});
  for (char letter = 'a'; letter <= 'z'; ++letter) {
    store->purge(PurgeKind::prefix, std::string(100'000, letter), false, {});
  }
  device->hold_reads(false);
  reopen();
  for (int i = 0; i < kObjects; ++i) ASSERT_EQ(has(url(i)), i < 299) << i;
}

TEST_F(MarksTest, ASmallerStoreSweepsTheMarksThatItHasNoRoomFor) {
  options.size = 2 * kGiB;
  reopen();
  device->hold_reads(true);
  store->purge(PurgeKind::prefix, url(299), false, {});
  for (char letter = 'a'; letter < 'p'; ++letter) {
    ASSERT_TRUE(purge(PurgeKind::prefix, std::string(100'000, letter)));
  }
  Rig after(device->crashed(1));
  after.open();
  for (int i = 0; i < kObjects; ++i) ASSERT_EQ(after.has(url(i)), i < 299) << i;
}

TEST_F(MarksTest, FetchesThatOutlastAShortageDoNotKeepItsMarks) {
  const auto begin = [&](const Head& head) { return create(head, {.size = 0}); };
  const Created kept = begin({url(1000), 0, {"kept"}});
  const Created by_tag = begin({url(1001), 0, {"gone"}});
  const PurgeFence by_prefix = store->fence(url(1002));
  const PurgeFence headless = store->fence(url(1003));
  const PurgeFence revalidation = store->fence(url(1));
  ASSERT_TRUE(purge(PurgeKind::tag, "gone") && purge(PurgeKind::prefix, url(1002)));
  purge_nothing_until(MarkRoom::scarce, PurgeKind::tag);
  device->hold_reads(false);
  store->sweep();
  ASSERT_EQ(stats().marks, 0);

  EXPECT_TRUE(kept.writer->commit());
  EXPECT_FALSE(by_tag.writer->commit());
  EXPECT_EQ(store->purged(by_prefix, {}), Purged::hard);
  EXPECT_EQ(store->purged(headless, {}), Purged::no);
  EXPECT_FALSE(store->create(headless, {url(1003), 0, {"gone"}}, {}).writer);
  EXPECT_FALSE(store->refresh(revalidation, *load(url(1)), {url(1), 0, {"gone"}}));
  EXPECT_EQ(get(url(1)), "body");
}

TEST_F(MarksTest, APrefixWithoutASchemeCoversEveryScheme) {
  ASSERT_TRUE(put("https://example.test/299", "body"));
  ASSERT_TRUE(put("https://other.test/?to=://example.test/299", "body"));
  ASSERT_TRUE(purge(PurgeKind::prefix, "://example.test/299"));
  store->sweep();
  EXPECT_FALSE(has(url(299)) || has("https://example.test/299"));
  EXPECT_EQ(stats().purged, 2);
}

TEST_F(MarksTest, SpellingsAreStoredApartAndPurgedTogether) {
  const std::array<std::string, 4> keys = {"http://a/caf%C3%A9", "http://a/caf%c3%a9",
                                           "http://a/caf\xc3\xa9", "http://a/./%63af%C3%A9"};
  for (const PurgeKind kind : {PurgeKind::url, PurgeKind::prefix}) {
    for (const std::string& purged : keys) {
      for (const std::string& key : keys) ASSERT_TRUE(put(key, key));
      reopen();
      for (const std::string& key : keys) EXPECT_EQ(get(key), key);
      const PurgeFence fence = store->fence(keys[1]);
      ASSERT_TRUE(purge(kind, purged));
      EXPECT_EQ(store->purged(fence, {}), Purged::hard);
      for (const std::string& key : keys) EXPECT_FALSE(has(key)) << key << " after " << purged;
    }
  }
  EXPECT_EQ(stats().objects, kObjects);
}

TEST_F(MarksTest, OddSpellingsAreBoundedAndSpareTheNormalOne) {
  std::string key;
  for (int i = 0; i < 200; ++i) {
    key = fmt::format("http://example.test/{}/../7", i);
    ASSERT_TRUE(put(key, "odd"));
  }
  EXPECT_EQ(stats().objects, kObjects + 64);
  EXPECT_EQ(get(url(7)), "body");
  EXPECT_EQ(get(key), "odd");
}

TEST_F(MarksTest, ChecksumFailuresAreLoggedWithTheirCountAndNotEachAlone) {
  for (const Put& put : saved_puts(*device)) device->flip_bit(put.extents.front().start, 9);
  CapturedLog log;
  EXPECT_FALSE(has(url(0)));
  ASSERT_TRUE(store->flush() && store->flush());
  for (int i = 1; i < 100; ++i) ASSERT_TRUE(!has(url(i)) && store->flush());
  clock.advance(10s);
  ASSERT_TRUE(store->flush() && store->flush() && purge(PurgeKind::tag, "none"));
  store->sweep();
  store->close();
  for (const char* count :
       {"1 checksum failure;", "99 checksum failures", "200 checksum failures"}) {
    EXPECT_EQ(log.lines_with(std::string("had ") + count), 1) << log.text();
  }
  EXPECT_EQ(log.lines_with("checksum failure"), 3);
}

}  // namespace
}  // namespace larder::store
