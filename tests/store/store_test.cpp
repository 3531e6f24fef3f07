// Objects, fills, RAM and eviction.

#include <cstdlib>
#include <cstring>
#include <new>

#include "base/error.hpp"
#include "policies/engine.hpp"
#include "tests/store/rig.hpp"
#include "tests/support/counting_new.hpp"

namespace larder::store {
namespace {

using namespace std::chrono_literals;

class StoreTest : public testing::Test, public Rig {
 protected:
  void SetUp() override { open(); }

  // Objects 100 and up, of 1 MiB each, until one is evicted.
  void fill_up() {
    for (int i = 100; stats().evictions == 0; ++i) ASSERT_TRUE(put(url(i), content(i, kMiB)));
  }
};

TEST_F(StoreTest, BodiesAndHeadsOfEverySizeComeBackFromRamAndFromDisk) {
  std::vector<std::uint64_t> sizes;
  for (const std::uint64_t edge : {1UL, 3950UL, 4096UL, 61440UL, 65536UL, 69632UL, 131072UL}) {
    sizes.insert(sizes.end(), {edge - 1, edge, edge + 1});
  }
  const auto head_of = [&](std::uint64_t size) {
    return Head{url(size),
                size,
                {"a", "", "b c"},
                std::string(content(1, size % 9000)),
                std::string("m\0m", 3),
                clock.now() + 1h + 7us};
  };
  std::uint64_t cost = 0;
  for (const std::uint64_t size : sizes) {
    ASSERT_TRUE(put(head_of(size), content(size, size)));
    cost += object_cost(head_of(size), size);
  }
  for (int round = 0; round < 2; ++round, reopen()) {
    EXPECT_EQ(store->find(url(1)).on_disk, round == 1);
    for (const std::uint64_t size : sizes) {
      const ObjectPtr object = load(url(size));
      ASSERT_TRUE(object) << size;
      EXPECT_TRUE(object->head() == head_of(size)) << size;
      EXPECT_TRUE(read_body(*object) == content(size, size)) << size;
      object->read_chunk(chunk_count(size), [](const ChunkPtr& chunk) { EXPECT_FALSE(chunk); });
    }
    EXPECT_EQ(stats().used, cost);
    expect_no_leak();
  }
}

TEST_F(StoreTest, AHitInRamAllocatesNothing) {
  const std::array keys = {url(1), url(2)};
  ASSERT_TRUE(put(keys[0], content(1, 1000)) && put(keys[1], content(2, 200'000)));
  ASSERT_TRUE(purge(PurgeKind::tag, "another"));
  std::uint64_t bytes = 0;
  const std::uint64_t before = test::AllocationCount::of_this_thread;
  for (int i = 0; i < 1000; ++i) {
    const ObjectPtr object = store->find(keys[i % 2]).object;
    store->record_hit(*object, 1ms);
    bytes += object->cached_chunk(0)->size();
  }
  EXPECT_EQ(test::AllocationCount::of_this_thread, before);
  EXPECT_EQ(bytes, 500 * (1000 + kChunkSize));
}

TEST_F(StoreTest, ASerialReplayHitsExactlyWhereTheEngineAloneDoes) {
  options.ram = 4 * kMiB;
  device = std::make_shared<TestDevice>();
  reopen();
  policies::Engine engine("lru", {.capacity = usable_capacity(options.size)});
  std::map<std::uint64_t, policies::Entry> residents;
  std::mt19937_64 random(5);
  for (int request = 0; request < 1500; ++request) {
    const std::uint64_t id = random() % (1 + random() % 500);
    const std::uint64_t size = id * 7919 % 300'000;
    const ObjectPtr object = load(url(id));
    ASSERT_EQ(object != nullptr, residents.contains(id)) << request;
    if (object) {
      // Hits come from any thread, and must reach the engine in the order of their times.
      clock.advance(1ms);
      std::thread([&] { store->record_hit(*object, {}); }).join();
      engine.hit(residents[id], {});
      continue;
    }
    ASSERT_TRUE(put(url(id), content(id, size)));
    ASSERT_TRUE(request % 8 != 0 || store->flush());
    residents[id] = {.key = id, .size = object_cost({.key = url(id)}, size)};
    engine.admit(residents[id], {}, [&](policies::Entry& victim) { residents.erase(victim.key); });
  }
  EXPECT_GT(engine.evictions(), 100);
  EXPECT_EQ(stats().evictions, engine.evictions());
}

TEST_F(StoreTest, VariantsLieSideBySideUpToTheLimit) {
  options.max_variants = 3;
  reopen();
  for (const std::uint64_t variant : {7, 5, 9, 6}) {
    ASSERT_TRUE(put(Head{url(1), variant}, content(variant, 10)));
  }
  reopen();
  EXPECT_FALSE(has(url(1), 7));
  EXPECT_EQ(get(url(1), 5), content(5, 10));
  EXPECT_EQ(get(url(1)), content(6, 10));
  EXPECT_EQ(stats().objects, 3);
}

TEST_F(StoreTest, NoPolicyKeepsMoreObjectsThanTheLimit) {
  options.max_objects = 50;
  int next = 0;
  for (const char* policy : {"forecast", "scip", "s3fifo", "arc", "gdsf", "w-tinylfu", "lru"}) {
    options.policy = policy;
    reopen();
    for (int i = 0; i < 200; ++i) {
      put(url(++next), "body");
      ASSERT_LE(stats().objects, 50) << policy;
    }
    EXPECT_EQ(stats().objects, 50) << policy;
  }
  expect_no_leak();
}

TEST_F(StoreTest, ALowerLimitOnObjectsKeepsTheBestAndANewVersionEvictsNothing) {
  for (int i = 0; i < 10; ++i) ASSERT_TRUE(put(url(i), "old"));
  store->record_hit(*load(url(0)), {});
  options.max_objects = 3;
  reopen();
  ASSERT_TRUE(put(url(9), "new"));
  options.max_objects = 0;
  reopen();
  for (int i = 0; i < 10; ++i) EXPECT_EQ(has(url(i)), i == 0 || i >= 8) << i;
  EXPECT_EQ(get(url(9)), "new");
  expect_no_leak();
}

TEST_F(StoreTest, AFillIsReadableButNotFoundUntilItCommits) {
  const Created created = create({url(1)}, {});
  ASSERT_TRUE(append(*created.writer, content(1, 2 * kChunkSize)));
  EXPECT_TRUE(read_body(*created.writer->object()) == content(1, 2 * kChunkSize));
  EXPECT_FALSE(has(url(1)));
  ASSERT_TRUE(created.writer->commit());
  EXPECT_EQ(store->find(url(1)).object, created.writer->object());
}

TEST_F(StoreTest, ADroppedFillLeavesNothing) {
  ASSERT_TRUE(put(url(1), "old"));
  const std::uint64_t used = stats().used;
  for (const int key : {1, 2}) {
    Created created = create({url(key)}, {.size = kMiB});
    ASSERT_TRUE(append(*created.writer, content(1, 200'000)));
    const ObjectPtr partial = created.writer->object();
    created.writer.reset();
    EXPECT_TRUE(read_body(*partial) == content(1, 200'000));
  }
  EXPECT_EQ(get(url(1)), "old");
  EXPECT_FALSE(has(url(2)));
  EXPECT_EQ(stats().used, used);
  EXPECT_EQ(stats().refused, Stats().refused);
  expect_no_leak();
}

TEST_F(StoreTest, TheBodyIsWhatWasAppendedWhateverWasAnnounced) {
  const std::array<Expectation, 4> expectations = {
      {{.size = 10}, {.size = 3 * kMiB}, {.size_hint = 5000}, {}}};
  for (std::size_t i = 0; i < expectations.size(); ++i) {
    const Created created = create({url(i)}, expectations[i]);
    ASSERT_TRUE(append(*created.writer, content(i, 700'000)) && created.writer->commit());
  }
  expect_no_leak();
  reopen();
  EXPECT_EQ(stats().used, 4 * object_cost({url(0)}, 700'000));
  for (int i = 0; i < 4; ++i) EXPECT_TRUE(get(url(i)) == content(i, 700'000));
}

TEST_F(StoreTest, AnObjectThatIsTooLargeEmptiesNothing) {
  fill_up();
  const Stats before = stats();
  EXPECT_EQ(create({url(1)}, {.size = store->max_object_size() + 1}).refusal, Refusal::too_large);
  EXPECT_EQ(create({url(1)}, {.size = UINT64_MAX}).refusal, Refusal::too_large);
  EXPECT_EQ(create({.key = url(1), .headers = std::string(kMaxHeadSize, 'h')}, {}).refusal,
            Refusal::too_large);
  {
    const Created unknown = create({url(1)}, {});
    EXPECT_FALSE(append(*unknown.writer, content(1, 12 * kMiB)));
    EXPECT_EQ(unknown.writer->failure(), Refusal::no_room);
    EXPECT_FALSE(unknown.writer->commit());
    const ObjectPtr partial = unknown.writer->object();
    EXPECT_TRUE(read_body(*partial) == content(1, partial->size()));
  }
  EXPECT_EQ(stats().objects, before.objects);
  EXPECT_EQ(refused(Refusal::too_large), 3);
  expect_no_leak();
}

TEST_F(StoreTest, FillsOfUnknownSizeEvictALittleOfAFullStoreAndGiveItBack) {
  options.size = 256 * kMiB;  // A slack of 2 MiB, and 6 MiB to reserve.
  reopen();
  fill_up();
  const std::uint64_t objects = stats().objects;
  {
    const Created endless = create({url(1)}, {});
    EXPECT_FALSE(append(*endless.writer, content(1, 12 * kMiB)));
    EXPECT_EQ(endless.writer->failure(), Refusal::no_room);
    EXPECT_GE(endless.writer->object()->size(), 6 * kMiB);
    EXPECT_LT(endless.writer->object()->size(), 7 * kMiB) << "more than its last victim left over";
    EXPECT_GE(stats().objects, objects - 5);
  }
  const Created unknown = create({url(2)}, {});
  ASSERT_TRUE(append(*unknown.writer, content(2, 5 * kMiB)));
  store->set_policy("fifo", policies::Objective::bytes);
  for (int i = 10; i < 20; ++i) ASSERT_TRUE(put(url(i), content(i, kMiB)));
  EXPECT_LE(stats().used + 3 * kMiB, stats().capacity) << "others took what it had reserved";
  ASSERT_TRUE(unknown.writer->commit());
  for (int i = 20; i < 30; ++i) ASSERT_TRUE(put(url(i), content(i, kMiB)));
  EXPECT_GT(stats().used + 2 * kMiB, stats().capacity);
  EXPECT_TRUE(get(url(2)) == content(2, 5 * kMiB));
  expect_no_leak();
}

TEST_F(StoreTest, ALargeObjectIsReplacedInAFullStore) {
  fill_up();
  for (int version = 1; version <= 3; ++version) {
    ASSERT_TRUE(put(url(1), content(version, 6 * kMiB)));
    EXPECT_TRUE(get(url(1)) == content(version, 6 * kMiB));
  }
  expect_no_leak();
}

TEST_F(StoreTest, AHeldObjectOutlivesItsEvictionAndCachingGoesOn) {
  options.ram = kMiB;
  reopen();
  ASSERT_TRUE(put(url(1), content(1, 6 * kMiB)));
  ObjectPtr held = load(url(1));
  for (int i = 100; i < 160; ++i) ASSERT_TRUE(put(url(i), content(i, kMiB))) << i;
  EXPECT_FALSE(has(url(1)));
  EXPECT_TRUE(read_body(*held) == content(1, 6 * kMiB));
  held.reset();
  expect_no_leak();
}

TEST_F(StoreTest, AReaderThatHoldsTheSlackStopsNoKindOfFill) {
  options.size = 256 * kMiB;
  reopen();
  ASSERT_TRUE(put(url(1), content(1, 6 * kMiB)));
  std::vector<ObjectPtr> held = {load(url(1))};
  fill_up();
  for (int i = 10; i < 20; ++i) ASSERT_TRUE(put(url(i), content(i, kMiB)));
  ASSERT_FALSE(has(url(1)));
  for (int i = 20; i < 25; ++i) {
    const Created unknown = create({url(i)}, {});
    ASSERT_TRUE(append(*unknown.writer, content(i, kMiB)) && unknown.writer->commit()) << i;
  }
  {
    const Created endless = create({url(2)}, {});
    while (append(*endless.writer, content(2, kMiB))) continue;
    EXPECT_GT(stats().used, stats().capacity / 100 * 94);
  }
  // New versions go on even when readers hold far more.
  for (int version = 0; version < 30; ++version) {
    held.push_back(load(url(10)));
    ASSERT_TRUE(put(url(10), content(version, kMiB))) << version;
  }
  held.clear();
  expect_no_leak();
}

TEST_F(StoreTest, ReadersThatHoldTooMuchDoNotEmptyTheStore) {
  std::vector<ObjectPtr> held;
  for (int i = 0; put(url(i), content(i, 2 * kMiB)); ++i) held.push_back(load(url(i)));
  EXPECT_EQ(refused(Refusal::no_room), 1);
  EXPECT_GE(stats().used, stats().capacity / 3);
  held.clear();
  EXPECT_TRUE(put(url(99), content(99, 2 * kMiB)));
  expect_no_leak();
}

TEST_F(StoreTest, FragmentationNeverEvicts) {
  int count = 0;
  for (; stats().used + 64 * kKiB < stats().capacity; ++count) {
    ASSERT_TRUE(put(url(count), content(count, 60'000)));
  }
  for (int i = 0; i < count; i += 2) store->purge(PurgeKind::url, url(i), false, {});
  ASSERT_TRUE(put(url(9999), content(1, 6 * kMiB + 5)));
  EXPECT_EQ(stats().evictions, 0);
  reopen();
  EXPECT_GT(saved_puts(*device).back().extents.size(), 10);
  EXPECT_TRUE(get(url(9999)) == content(1, 6 * kMiB + 5));
}

TEST_F(StoreTest, RamStaysWithinItsSizeAndKeepsWhatIsUsed) {
  options.ram = 2 * kMiB;
  reopen();
  ASSERT_TRUE(put(url(0), content(0, 100'000)));
  for (int i = 1; i < 400; ++i) {
    const std::uint64_t size = i % 100 == 0 ? 4 * kMiB : i * 37;
    ASSERT_TRUE(put(url(i), content(i, size)));
    ASSERT_TRUE(i % 20 != 0 || store->flush());
    ASSERT_TRUE(get(url(i / 2 + 1)));
    ASSERT_LE(stats().ram_used, options.ram);
  }
  for (int i = 0; i < 3; ++i) ASSERT_TRUE(get(url(0)));
  ASSERT_TRUE(get(url(300)));
  const ObjectPtr hot = store->find(url(0)).object;
  EXPECT_TRUE(hot && hot->cached_chunk(0)) << "one large download flushed the RAM tier";

  std::vector<MutableChunkPtr> chunks;
  while (auto chunk = store->try_allocate_chunk(kChunkSize)) chunks.push_back(chunk);
  EXPECT_GE(chunks.size(), options.ram / kChunkSize * 85 / 100);
  EXPECT_LE(stats().ram_used, options.ram);
  EXPECT_TRUE(store->allocate_chunk(kChunkSize));
}

TEST_F(StoreTest, ASlowDiskRefusesFillsRatherThanTakeMoreRam) {
  device->stall();
  for (int i = 0; i < 400; ++i) put(url(i), content(i, 60'000));
  EXPECT_GT(refused(Refusal::no_room), 0);
  EXPECT_LE(stats().ram_used, options.ram);
  EXPECT_TRUE(get(url(0)) == content(0, 60'000));
  device->resume();
  EXPECT_TRUE(put(url(999), "again"));
  expect_no_leak();
}

TEST_F(StoreTest, ConcurrentReadsShareOneTransfer) {
  ASSERT_TRUE(put(url(1), content(1, 3 * kChunkSize)));
  reopen();
  const std::uint64_t before = stats().bytes_read;
  std::vector<ObjectPtr> objects;
  device->stall();
  for (int i = 0; i < 5; ++i) {
    store->load(url(1), {}, [&](const ObjectPtr& object) { objects.push_back(object); });
  }
  device->resume();
  ASSERT_EQ(objects.size(), 5);

  int served = 0;
  device->stall();
  for (const ObjectPtr& object : objects) {
    object->read_chunk(1, [&](const ChunkPtr& chunk) { served += chunk ? 1 : 0; });
  }
  device->resume();
  EXPECT_EQ(served, 5);
  EXPECT_EQ(stats().bytes_read - before, kBlockSize + kChunkSize);
}

TEST_F(StoreTest, TwoHundredRefreshesWriteFarLessThanOneCopy) {
  options.size = 64 * kMiB;
  reopen();
  const std::string_view body = content(1, 10 * kMiB + 62'000);
  ASSERT_TRUE(put(url(1), body) && store->flush());
  const ObjectPtr first = load(url(1));
  const std::uint64_t before = stats().bytes_written;
  for (int i = 1; i <= 200; ++i) {
    const Head head{.key = url(1), .headers = std::to_string(i)};
    ASSERT_TRUE(store->refresh(store->fence(url(1)), *load(url(1)), head) && store->flush());
  }
  // One block of record and one of journal each, and that only because each is flushed.
  EXPECT_LE(stats().bytes_written - before, body.size() / 6);
  EXPECT_EQ(first->head().headers, "");
  expect_no_leak();

  Rig after(device->crashed(1));
  after.options.size = options.size;
  after.open();
  EXPECT_EQ(after.load(url(1))->head().headers, "200");
  EXPECT_TRUE(after.get(url(1)) == body);
}

TEST_F(StoreTest, AReplacedObjectCanBeNeitherRefreshedNorRemoved) {
  ASSERT_TRUE(put(url(1), "old"));
  const ObjectPtr old = load(url(1));
  ASSERT_TRUE(put(url(1), "new"));
  EXPECT_FALSE(store->refresh(store->fence(url(1)), *old, {url(1)}));
  store->remove(*old);
  EXPECT_EQ(get(url(1)), "new");
  EXPECT_EQ(read_body(*old), "old");
  store->remove(*load(url(1)));
  EXPECT_FALSE(has(url(1)));
}

TEST_F(StoreTest, UselessObjectsGiveUpTheirSpaceFirst) {
  fill_up();
  ASSERT_TRUE(put({.key = url(1), .useless_after = clock.now() + 10s}, content(1, kMiB)));
  ASSERT_TRUE(put({.key = url(2), .useless_after = clock.now() + 10s}, content(2, kMiB)));
  ASSERT_TRUE(put({.key = url(3), .useless_after = clock.now() + 99s}, content(3, kMiB)));
  ASSERT_TRUE(store->refresh(store->fence(url(2)), *load(url(2)), {url(2)}));
  reopen();
  clock.advance(11s);
  ASSERT_TRUE(put(url(4), content(4, kMiB)));
  EXPECT_FALSE(has(url(1)));
  EXPECT_EQ(stats().evictions, 0);
  ASSERT_TRUE(put(url(5), content(5, kMiB)));
  EXPECT_TRUE(has(url(2)) && has(url(3)));
  EXPECT_EQ(stats().evictions, 1);
  EXPECT_EQ(stats().expired, 1);
}

TEST_F(StoreTest, AnotherPolicyTakesOverTheResidents) {
  fill_up();
  const Created filling = create({url(1)}, {.size = 10});
  const Stats before = stats();
  EXPECT_THROW(store->set_policy("belady", policies::Objective::bytes), UserError);
  store->set_policy("s3fifo", policies::Objective::bytes);
  EXPECT_EQ(stats().policy, "s3fifo");
  EXPECT_EQ(stats().used, before.used);
  EXPECT_EQ(stats().evictions, before.evictions);
  EXPECT_TRUE(filling.writer->commit() && put(url(2), content(2, 2 * kMiB)));
  expect_no_leak();
}

TEST_F(StoreTest, TheWriteBudgetGoesToObjectsThatReturn) {
  options.write_budget = 24 * 4 * kMiB;
  reopen();
  const std::string_view body = content(1, 60'000);
  for (int i = 0; i < 100; ++i) put(url(i), body);
  EXPECT_GT(refused(Refusal::write_budget), 50);
  EXPECT_LE(stats().bytes_written, 2 * kMiB + 64 * kKiB);
  EXPECT_TRUE(put(url(99), body)) << "a second miss outranks a first";

  for (int minute = 0; minute < 120; ++minute) {
    clock.advance(1min);
    for (int i = 0; i < 12; ++i) put(url(1000 + minute * 4 + i / 3), body);
  }
  ASSERT_TRUE(store->flush());
  // Two hours, and the hour's worth that it starts with.
  EXPECT_LE(stats().bytes_written, 3 * 4 * kMiB + 64 * kKiB);
  EXPECT_GE(stats().bytes_written, 2 * 4 * kMiB);
}

TEST_F(StoreTest, AClosedStoreMissesAndRefuses) {
  ASSERT_TRUE(put(url(1), "body"));
  {
    const Created late = create({url(2)}, {.size = 4});
    store->close();
    EXPECT_FALSE(late.writer->commit());
  }
  EXPECT_FALSE(has(url(1)));
  EXPECT_EQ(create({url(3)}, {}).refusal, Refusal::disk_failing);
  EXPECT_FALSE(purge(PurgeKind::url, url(1)));
  reopen();
  EXPECT_EQ(get(url(1)), "body");
}

}  // namespace
}  // namespace larder::store
