// Purges, a failing disk and flipped bits.

#include "base/error.hpp"
#include "server/store/journal/layout.hpp"
#include "tests/store/rig.hpp"

namespace larder::store {
namespace {

using namespace std::chrono_literals;

class PurgeTest : public testing::TestWithParam<PurgeKind>, public Rig {
 protected:
  void SetUp() override { open(); }

  // Covers `target_` and not `bystander_`.
  bool purge_target(bool soft = false) {
    const std::array texts = {"http://a.test/news/1", "http://a.test/news/", "news"};
    return purge(GetParam(), texts.at(static_cast<std::size_t>(GetParam())), soft);
  }

  Head target_{.key = "http://a.test/news/1", .tags = {"all", "news"}};
  Head bystander_{.key = "http://a.test/newsletter", .tags = {"all", "newsletter"}};
};

TEST_P(PurgeTest, EveryVariantIsGoneAlsoAfterACrash) {
  for (target_.variant = 0; target_.variant < 3; ++target_.variant) {
    ASSERT_TRUE(put(target_, "old"));
  }
  ASSERT_TRUE(put(bystander_, "kept") && store->flush());
  ASSERT_TRUE(purge_target());
  Rig after(device->crashed(1));
  after.open();
  for (Rig* rig : {static_cast<Rig*>(this), &after}) {
    EXPECT_FALSE(rig->has(target_.key));
    EXPECT_EQ(rig->get(bystander_.key), "kept");
    EXPECT_EQ(rig->stats().objects, 1);
    ASSERT_TRUE(rig->put(target_, "new"));
    rig->reopen();
    EXPECT_EQ(rig->get(target_.key), "new");
  }
}

TEST_P(PurgeTest, ItHoldsAgainstFillsAndRevalidationsInFlight) {
  ASSERT_TRUE(put(target_, "old"));
  const ObjectPtr old = load(target_.key);
  const PurgeFence fence = store->fence(target_.key);
  const Created filling = store->create(fence, target_, {.size = 3});
  ASSERT_TRUE(append(*filling.writer, "old") && purge_target());
  store->sweep();

  EXPECT_EQ(store->purged(fence, target_.tags), Purged::hard);
  EXPECT_FALSE(filling.writer->commit());
  EXPECT_EQ(filling.writer->failure(), Refusal::purged);
  EXPECT_EQ(store->create(fence, target_, {}).refusal, Refusal::purged);
  EXPECT_FALSE(store->refresh(fence, *old, target_));
  EXPECT_FALSE(has(target_.key));
}

TEST_P(PurgeTest, ItHoldsAgainstALoadInFlight) {
  ASSERT_TRUE(put(target_, "old"));
  reopen();
  std::optional<ObjectPtr> loaded;
  device->stall();
  store->load(target_.key, {}, [&](const ObjectPtr& object) { loaded = object; });
  ASSERT_TRUE(purge_target());
  device->resume();
  EXPECT_TRUE(loaded && *loaded == nullptr);
  expect_no_leak();
}

TEST_P(PurgeTest, ASoftPurgeLastsUntilALaterRevalidation) {
  ASSERT_TRUE(put(target_, "body") && put(bystander_, "kept") && store->flush());
  {
    const PurgeFence early = store->fence(target_.key);
    ASSERT_TRUE(purge_target(true));
    EXPECT_TRUE(store->refresh(early, *load(target_.key), target_)->soft_purged());
  }
  crash();
  EXPECT_TRUE(load(target_.key)->soft_purged());
  EXPECT_FALSE(load(bystander_.key)->soft_purged());
  ASSERT_TRUE(store->refresh(store->fence(target_.key), *load(target_.key), target_));
  reopen();
  EXPECT_FALSE(load(target_.key)->soft_purged());
  EXPECT_EQ(get(target_.key), "body");
}

TEST_P(PurgeTest, ItsCostDoesNotGrowWithTheObjects) {
  for (target_.variant = 0; target_.variant < 500; ++target_.variant) {
    ASSERT_TRUE(put({target_.key + "/" + std::to_string(target_.variant), 0, target_.tags}, "x"));
  }
  reopen();
  const Stats before = stats();
  ASSERT_TRUE(purge_target());
  EXPECT_EQ(stats().bytes_read, before.bytes_read);
  EXPECT_LE(stats().bytes_written - before.bytes_written, kBlockSize);
}

std::string name_of(const testing::TestParamInfo<PurgeKind>& kind) {
  return std::array{"url", "prefix", "tag"}.at(kind.index);
}

INSTANTIATE_TEST_SUITE_P(Kinds, PurgeTest,
                         testing::Values(PurgeKind::url, PurgeKind::prefix, PurgeKind::tag),
                         name_of);

class FaultTest : public testing::Test, public Rig {
 protected:
  void SetUp() override { open(); }
};

TEST_F(FaultTest, TheSweepFreesWhatNobodyLooksUpAndThenDropsTheMarks) {
  for (int i = 0; i < 30; ++i) {
    ASSERT_TRUE(put({url(i), 0, {std::to_string(i % 3)}}, content(i, i * 5000)));
  }
  reopen();
  ASSERT_TRUE(purge(PurgeKind::tag, "0") && purge(PurgeKind::tag, "1", true));
  EXPECT_EQ(stats().marks, 2);
  EXPECT_TRUE(eventually([&] {
    clock.advance(1min);
    return stats().marks == 0;
  }));
  EXPECT_EQ(stats().objects, 20);
  EXPECT_EQ(stats().purged, 10);
  expect_no_leak();

  crash();
  EXPECT_EQ(stats().marks, 0);
  EXPECT_FALSE(has(url(0)));
  EXPECT_TRUE(load(url(1))->soft_purged());
  EXPECT_FALSE(load(url(2))->soft_purged());
  ASSERT_TRUE(purge(PurgeKind::tag, "2"));
  EXPECT_FALSE(has(url(2)));
}

TEST_F(FaultTest, APurgeOfATagThatARevalidationAddedSurvivesACrash) {
  ASSERT_TRUE(put(url(1), "body") && store->flush());
  device->stall();
  ASSERT_TRUE(store->refresh(store->fence(url(1)), *load(url(1)), {url(1), 0, {"added"}}));
  ASSERT_TRUE(purge(PurgeKind::tag, "added"));
  Rig after(device->crashed(1));
  device->resume();
  after.open();
  EXPECT_FALSE(after.has(url(1)));
}

TEST_F(FaultTest, PurgesOfUrlsThatAreNotStoredDoNotWearTheDisk) {
  const std::uint64_t before = stats().bytes_written;
  for (int i = 0; i < 100; ++i) ASSERT_TRUE(purge(PurgeKind::url, url(i)));
  EXPECT_LE(stats().bytes_written - before, kBlockSize);
}

TEST_F(FaultTest, ObjectsBecomeDurableUnasked) {
  options.sync_interval = 5ms;
  reopen();
  ASSERT_TRUE(put(url(1), "body"));
  EXPECT_TRUE(eventually([&] { return !saved_puts(*device->crashed(1)).empty(); }));
}

TEST_F(FaultTest, AFailingOrFullDiskIsLoggedOnceAndCachingResumes) {
  for (const TestDevice::Faults faults :
       {TestDevice::Faults{.write = ENOSPC}, {.sync = EIO}, {EIO, EIO, EIO}}) {
    ASSERT_TRUE(put(url(1), "kept") && put(url(2), "purged") && store->flush());
    CapturedLog log;
    device->set_faults(faults);
    {
      const Created created = create({url(3)}, {.size = 2 * kChunkSize});
      if (append(*created.writer, content(3, 2 * kChunkSize))) created.writer->commit();
      EXPECT_FALSE(store->flush());
      const ObjectPtr partial = created.writer->object();
      EXPECT_GE(partial->size(), kChunkSize);
      EXPECT_TRUE(read_body(*partial) == content(3, partial->size()));
    }
    EXPECT_FALSE(stats().healthy);
    EXPECT_GT(stats().io_errors, 0);
    EXPECT_FALSE(has(url(3)));
    EXPECT_EQ(create({url(4)}, {}).refusal, Refusal::disk_failing);
    EXPECT_EQ(get(url(1)), "kept");
    EXPECT_FALSE(purge(PurgeKind::url, url(2)));
    EXPECT_FALSE(has(url(2)));
    EXPECT_FALSE(store->flush());

    device->set_faults({});
    EXPECT_TRUE(store->flush());
    EXPECT_TRUE(put(url(4), "resumed"));
    expect_no_leak();
    EXPECT_EQ(log.lines_with("nothing new is cached"), 1) << log.text();
    EXPECT_EQ(log.lines_with("works again, and caching resumes"), 1) << log.text();
    crash();
    EXPECT_EQ(get(url(1)), "kept");
    EXPECT_FALSE(has(url(2)));
    EXPECT_EQ(get(url(4)), "resumed");
  }
}

TEST_F(FaultTest, FailingReadsCostFewObjectsAndTheDiskIsTriedAgainUnasked) {
  const CapturedLog log;
  options.sync_interval = 5ms;
  for (int i = 0; i < 50; ++i) ASSERT_TRUE(put(url(i), "body"));
  reopen();
  device->set_faults({.read = EIO});
  for (int i = 0; i < 50; ++i) EXPECT_FALSE(has(url(i)));
  EXPECT_FALSE(stats().healthy);
  device->set_faults({});
  EXPECT_TRUE(eventually([&] { return stats().healthy; }));
  EXPECT_EQ(stats().objects, 46);
  EXPECT_EQ(get(url(49)), "body");
}

TEST_F(FaultTest, ADiskThatFailsAtTheStartStopsIt) {
  store.reset();
  for (const TestDevice::Faults faults : {TestDevice::Faults{.read = EIO}, {.write = EROFS}}) {
    device->set_faults(faults);
    EXPECT_THROW(open(), UserError);
  }
}

TEST_F(FaultTest, BlocksOfAnotherObjectAreNotMistakenForItsOwn) {
  ASSERT_TRUE(put(url(1), content(1, 2 * kChunkSize)) && store->flush());
  const auto before = device->copy();
  ASSERT_TRUE(purge(PurgeKind::url, url(1)) && put(url(1), content(2, 2 * kChunkSize)));
  store.reset();
  // The disk lost the second version's writes, and so holds the first, record and all.
  for (const std::uint64_t number : before->written_blocks()) {
    if (number < Layout::kDataStart || number >= Layout(options.size).data_end()) continue;
    alignas(kBlockSize) std::array<char, kBlockSize> block{};
    std::ranges::copy(before->block(number), block.begin());
    device->write(number * kBlockSize, block, [](std::error_code) {});
  }
  open();
  EXPECT_FALSE(has(url(1)));
  EXPECT_EQ(stats().checksum_failures, 1);
}

TEST_F(FaultTest, AFlippedBitAnywhereGivesMissesAndNeverBringsAPurgeBack) {
  const CapturedLog log;
  constexpr int kObjects = 12;
  const auto head_of = [](int i) {
    return Head{url(i), 0, {"tag" + std::to_string(i)}, "headers"};
  };
  const auto body_of = [](int i) { return content(i, i * i * 700); };
  // Objects 1 to 4 are purged: two before the checkpoint and two in the journal.
  for (int i = 0; i < kObjects; ++i) {
    ASSERT_TRUE(put(head_of(i), body_of(i)) && store->flush());
    if (i != 7) continue;
    ASSERT_TRUE(purge(PurgeKind::url, url(1)) && purge(PurgeKind::tag, "tag2"));
    reopen();
  }
  ASSERT_TRUE(purge(PurgeKind::tag, "tag3") && purge(PurgeKind::url, url(4)) && store->flush());

  std::mt19937_64 random(1);
  const auto intact = device->copy();
  int misses = 0;
  for (const std::uint64_t block : intact->written_blocks()) {
    const bool is_data = block >= Layout::kDataStart && block < Layout(options.size).data_end();
    for (int trial = 0; trial < (is_data ? 3 : 24); ++trial) {
      // Most of a block may be padding, so most flips go near its start.
      const std::uint64_t bit = random() % (8 * (kBlockSize >> (trial % 3 * 4)));
      SCOPED_TRACE(testing::Message() << "block " << block << ", bit " << bit);
      Rig damaged(intact->copy());
      damaged.device->flip_bit(block, bit);
      damaged.open();
      int lost = 0;
      for (int i = 0; i < kObjects; ++i) {
        const bool purged = i >= 1 && i <= 4;
        const ObjectPtr object = damaged.load(url(i));
        ASSERT_TRUE(!object || (!purged && object->head() == head_of(i))) << i;
        const auto body = object ? read_body(*object) : std::nullopt;
        ASSERT_TRUE(body ? body == body_of(i) : !damaged.has(url(i))) << i;
        lost += !body && !purged ? 1 : 0;
      }
      ASSERT_TRUE(block >= Layout::kDataStart || lost == 0);
      ASSERT_TRUE(!is_data || lost <= 1);
      misses += lost;
      ASSERT_TRUE(damaged.put(url(99), "still works"));
      damaged.expect_no_leak();
    }
  }
  EXPECT_GT(misses, 200);
}

}  // namespace
}  // namespace larder::store
