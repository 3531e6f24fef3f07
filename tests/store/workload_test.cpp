// Random operations: against a model, under power cuts, and from many threads.

#include <atomic>
#include <deque>

#include "tests/store/rig.hpp"
#include "tests/support/temp_dir.hpp"

namespace larder::store {
namespace {

constexpr int kKeys = 12;
constexpr int kVariants = 2;
constexpr int kSlots = kKeys * kVariants;

std::string key_of(int slot) {
  const int key = slot / kVariants;
  return url(key % 3) + "/" + std::to_string(key);
}

struct Stored {
  Head head;
  std::uint64_t seed = 0;  // Of its content, and different for each fill.
  std::uint64_t size = 0;
  bool soft = false;
};

// What a key and variant holds, if anything.
using State = std::optional<Stored>;

struct Purge {
  PurgeKind kind;
  std::string text;
  bool soft;

  bool covers(const Head& head) const {
    if (kind == PurgeKind::tag) return std::ranges::count(head.tags, text) > 0;
    return kind == PurgeKind::url ? head.key == text : head.key.starts_with(text);
  }
  void apply(State& state) const {
    if (!state || !covers(state->head)) return;
    state->soft = true;
    if (!soft) state.reset();
  }
};

bool holds(const ObjectPtr& object, const State& state) {
  if (!object || !state) return !object && !state;
  return object->head() == state->head && (object->soft_purged() || !state->soft) &&
         read_body(*object) == content(state->seed, state->size);
}

// Runs random operations on a store and on a model of it, and checks that they agree.
class Workload {
 public:
  Workload(Rig& rig, std::uint64_t seed) : rig_(rig), random_(seed) {}

  const State& state(int slot) const { return states_[slot]; }
  // Whether the last step made everything durable.
  bool flushed() const { return flushed_; }
  const std::optional<Purge>& answered_purge() const { return answered_; }

  void step() {
    flushed_ = false;
    answered_.reset();
    const int slot = static_cast<int>(pick(kSlots));
    const std::uint64_t choice = pick(100);
    if (choice < 40) {
      begin_fetch(slot, choice < 12);
      if (pick(3) != 0) end_fetch();
    } else if (choice < 52) {
      end_fetch();
    } else if (choice < 68) {
      read(slot);
    } else if (choice < 75) {
      purge(slot);
    } else if (choice < 77) {
      if (const ObjectPtr object = load(slot)) rig_.store->remove(*object);
      states_[slot].reset();
    } else if (choice < 79) {
      rig_.store->sweep();
    } else {
      flushed_ = rig_.store->flush();
    }
  }

  // For a store that is too small to keep all.
  void notice_evictions() {
    evicts_ = true;
    for (int slot = 0; slot < kSlots; ++slot) {
      if (states_[slot] && !load(slot)) states_[slot].reset();
    }
  }

  void drop_fetches() { fetches_.clear(); }

 private:
  // A fill, or the revalidation of `old`.
  struct Fetch {
    int slot;
    PurgeFence fence;
    std::size_t purges_before;
    Stored result;
    std::unique_ptr<Writer> writer;
    ObjectPtr old;
  };

  std::uint64_t pick(std::uint64_t bound) { return random_() % bound; }
  ObjectPtr load(int slot) { return rig_.load(key_of(slot), slot % kVariants); }

  Head new_head(int slot) {
    return {.key = key_of(slot),
            .variant = static_cast<std::uint64_t>(slot % kVariants),
            .tags = {"tag" + std::to_string(pick(3) == 0 ? pick(8) : slot % 8)},
            .headers = std::string(content(++serial_, pick(8) == 0 ? 6000 : 100))};
  }

  void begin_fetch(int slot, bool revalidate) {
    Fetch fetch{slot, rig_.store->fence(key_of(slot)), purges_.size(), {new_head(slot)}};
    if (revalidate && states_[slot]) {
      fetch.old = load(slot);
      ASSERT_TRUE(fetch.old);
      fetch.result.seed = states_[slot]->seed;
      fetch.result.size = states_[slot]->size;
    } else {
      const std::array<std::uint64_t, 5> sizes = {pick(4000), pick(20'000), pick(200'000),
                                                  pick(20) * kBlockSize, pick(3) * kChunkSize};
      fetch.result.seed = serial_;
      fetch.result.size = sizes[pick(sizes.size())];
      const std::array<Expectation, 3> expectations = {
          {{.size = fetch.result.size}, {.size_hint = pick(100'000)}, {}}};
      fetch.writer =
          rig_.store->create(fetch.fence, fetch.result.head, expectations[pick(3)]).writer;
      ASSERT_TRUE(fetch.writer);
      rig_.append(*fetch.writer, content(fetch.result.seed, fetch.result.size));
    }
    fetches_.push_back(std::move(fetch));
  }

  void end_fetch() {
    if (fetches_.empty()) return;
    std::swap(fetches_[pick(fetches_.size())], fetches_.back());
    const Fetch fetch = std::move(fetches_.back());
    fetches_.pop_back();
    if (pick(12) == 0) return;

    State& state = states_[fetch.slot];
    State result = fetch.result;
    for (std::size_t i = fetch.purges_before; i < purges_.size(); ++i) purges_[i].apply(result);
    if (fetch.writer) {
      const bool committed = fetch.writer->commit();
      if (evicts_ && fetch.writer->failure() == Refusal::policy) return;
      ASSERT_EQ(committed, result.has_value());
      if (committed) state = result;
      return;
    }
    const bool refreshed =
        rig_.store->refresh(fetch.fence, *fetch.old, fetch.result.head) != nullptr;
    if (!state || state->seed != fetch.result.seed) {
      ASSERT_FALSE(refreshed);
      return;
    }
    // A purge since the fence holds if it covers the old head or the new.
    for (std::size_t i = fetch.purges_before; result && i < purges_.size(); ++i) {
      if (!purges_[i].covers(state->head)) continue;
      Purge{PurgeKind::url, state->head.key, purges_[i].soft}.apply(result);
    }
    ASSERT_TRUE(refreshed == result.has_value() || (evicts_ && !refreshed));
    state = result;
  }

  void read(int slot) {
    const ObjectPtr object = load(slot);
    ASSERT_TRUE(holds(object, states_[slot])) << "slot " << slot;
    if (!object) return;
    ASSERT_EQ(object->soft_purged(), states_[slot]->soft);
    rig_.store->record_hit(*object, {});
  }

  void purge(int slot) {
    const std::array texts = {key_of(slot), key_of(slot).substr(0, key_of(slot).size() - pick(2)),
                              "tag" + std::to_string(pick(8))};
    const std::uint64_t kind = pick(3);
    answered_ =
        purges_.emplace_back(Purge{static_cast<PurgeKind>(kind), texts[kind], pick(3) == 0});
    ASSERT_TRUE(rig_.purge(answered_->kind, answered_->text, answered_->soft));
    for (State& state : states_) answered_->apply(state);
  }

  Rig& rig_;
  std::mt19937_64 random_;
  std::array<State, kSlots> states_;
  std::deque<Fetch> fetches_;
  std::vector<Purge> purges_;
  std::uint64_t serial_ = 0;
  bool evicts_ = false;
  bool flushed_ = false;
  std::optional<Purge> answered_;
};

TEST(WorkloadTest, RandomOperationsAgreeWithAModel) {
  for (std::uint64_t seed = 1; seed <= 4; ++seed) {
    Rig rig;
    rig.options.ram = seed % 2 == 0 ? 200 * kKiB : 8 * kMiB;
    rig.options.policy = seed <= 2 ? "lru" : "scip";
    rig.options.max_objects = seed % 3 == 0 ? 100 : 0;
    rig.open();
    Workload workload(rig, seed);
    for (int step = 1; step <= 3000; ++step) {
      ASSERT_NO_FATAL_FAILURE(workload.step()) << "seed " << seed << ", step " << step;
      if (step % 700 != 0) continue;
      workload.drop_fetches();
      rig.expect_no_leak();
      rig.reopen();
    }
  }
}

// What a crash may leave of each slot: any state that it has had since the last flush, as changed
// by the purges that were answered.
class CrashOracle {
 public:
  CrashOracle() { possible_.fill({std::nullopt}); }

  void during_step(const Workload& workload) {
    for (int slot = 0; slot < kSlots; ++slot) {
      const State& now = workload.state(slot);
      State last = possible_[slot].back();
      if (now && last && now->head == last->head) continue;
      // A change may show half done: the old version gone, or revalidated but for its head.
      if (last && now && last->seed == now->seed) {
        for (State& state : possible_[slot]) {
          if (state && state->seed == now->seed) state->soft = false;
        }
      }
      possible_[slot].insert(possible_[slot].end(), {std::nullopt, now});
    }
  }

  void after_step(const Workload& workload) {
    for (int slot = 0; slot < kSlots; ++slot) {
      if (workload.flushed()) possible_[slot] = {workload.state(slot)};
      if (!workload.answered_purge()) continue;
      for (State& state : possible_[slot]) workload.answered_purge()->apply(state);
    }
  }

  void check(const std::shared_ptr<TestDevice>& disk) const {
    Rig rig(disk);
    rig.open();
    std::uint64_t cost = 0;
    for (int slot = 0; slot < kSlots; ++slot) {
      const ObjectPtr object = rig.load(key_of(slot), slot % kVariants);
      ASSERT_TRUE(std::ranges::any_of(possible_[slot],
                                      [&](const State& state) { return holds(object, state); }))
          << "slot " << slot << (object ? " holds what it must not" : " lost its object");
      if (object) cost += object_cost(object->head(), object->size());
    }
    ASSERT_TRUE(rig.store->flush());
    ASSERT_EQ(rig.stats().allocated, cost);
    ASSERT_EQ(rig.stats().checksum_failures, 0);
  }

 private:
  std::array<std::vector<State>, kSlots> possible_;
};

TEST(WorkloadTest, ACrashAtAnyWriteLosesNothingDurableAndBringsNothingBack) {
  const std::uint64_t seed = 1 + GTEST_FLAG_GET(random_seed);
  CapturedLog log;
  Rig rig;
  rig.options.max_object_size = rig.options.size;
  rig.device->crash_at_every_write(seed);
  rig.open();
  // A fill that never ends takes most of the capacity, so that a small workload evicts.
  Created ballast = rig.create({"ballast"}, {.size = rig.stats().capacity - 700 * kKiB});
  Workload workload(rig, seed);
  CrashOracle oracle;
  std::uint64_t crashes = 0;
  for (int step = 0; step < 900 || rig.stats().checkpoints == 0; ++step) {
    SCOPED_TRACE(testing::Message() << "seed " << seed << ", step " << step);
    rig.store->record_hit(*ballast.writer->object(), {});
    ASSERT_NO_FATAL_FAILURE(workload.step());
    const auto disks = rig.device->take_crashes();
    workload.notice_evictions();
    oracle.during_step(workload);
    for (const auto& disk : disks) ASSERT_NO_FATAL_FAILURE(oracle.check(disk));
    oracle.after_step(workload);
    if (workload.answered_purge()) {
      ASSERT_NO_FATAL_FAILURE(oracle.check(rig.device->crashed(step)));
    }
    crashes += disks.size();
  }
  EXPECT_GT(crashes, 600);
  EXPECT_GT(rig.stats().evictions, 10);
  EXPECT_EQ(log.lines_with("damaged"), 0);
}

TEST(WorkloadTest, PurgesHoldThroughACrashDuringALongCheckpoint) {
  constexpr int kObjects = 5000;
  Rig rig;
  rig.options.sync_interval = std::chrono::milliseconds(1);
  rig.open();
  for (int i = 0; i < kObjects; ++i) {
    ASSERT_TRUE(rig.put(url(i), "x") && (i % 500 != 0 || rig.store->flush()));
  }
  const std::uint64_t checkpoints = rig.stats().checkpoints;
  int purged = 0;
  for (; rig.stats().checkpoints < checkpoints + 3; ++purged) {
    ASSERT_TRUE(rig.put(url(kObjects + purged), "y") && rig.purge(PurgeKind::url, url(purged)));
  }
  ASSERT_TRUE(rig.store->flush());
  rig.crash();
  EXPECT_EQ(rig.stats().objects, kObjects);
  for (int i = 0; i < kObjects + purged; ++i) ASSERT_EQ(rig.has(url(i)), i >= purged) << i;
}

// One of several threads on one store. A head says which content its body has, and when it was
// fetched, so any reader can check it.
class StressClient {
 public:
  static constexpr std::uint64_t kKeyCount = 400;
  using Purges = std::array<std::atomic<std::uint64_t>, kKeyCount>;

  StressClient(Rig& rig, Purges& begun, Purges& answered, std::uint64_t seed)
      : rig_(rig), begun_(begun), answered_(answered), random_(seed) {}

  void step() {
    const std::uint64_t key = random_() % (1 + random_() % kKeyCount);
    const std::uint64_t choice = random_() % 100;
    if (choice < 4) return purge(key);
    if (choice == 4) return rig_.store->sweep();

    const std::uint64_t answered = answered_[key];
    const ObjectPtr object = rig_.load(url(key) + "/");
    if (!object || choice < 15) return fill(key);
    const Head& head = object->head();
    ASSERT_GE(std::stoull(head.meta), answered) << "a purged object was served";
    ASSERT_TRUE(read_body(*object) == content(std::stoull(head.headers), object->size()));
    rig_.store->record_hit(*object, {});
    if (choice < 25) rig_.store->refresh(rig_.store->fence(head.key), *object, head);
  }

 private:
  void fill(std::uint64_t key) {
    const PurgeFence fence = rig_.store->fence(url(key) + "/");
    const std::uint64_t seed = random_() % 1'000'000;
    const std::uint64_t size = random_() % (seed % 2 == 0 ? 5000 : 600'000);
    const Head head{
        url(key) + "/", 0, {url(key)}, std::to_string(seed), std::to_string(begun_[key])};
    const Created created =
        rig_.store->create(fence, head, seed % 3 == 0 ? Expectation{} : Expectation{.size = size});
    if (created.writer && rig_.append(*created.writer, content(seed, size)))
      created.writer->commit();
  }

  void purge(std::uint64_t key) {
    const std::uint64_t number = ++begun_[key];
    const auto kind = static_cast<PurgeKind>(random_() % 3);
    ASSERT_TRUE(rig_.purge(kind, kind == PurgeKind::tag ? url(key) : url(key) + "/"));
    answered_[key] = number;
  }

  Rig& rig_;
  Purges& begun_;
  Purges& answered_;
  std::mt19937_64 random_;
};

TEST(WorkloadTest, ManyThreadsShareAStoreOnARealFile) {
  const test::TempDir directory;
  StressClient::Purges begun{};
  StressClient::Purges answered{};
  for (const IoBackend io : {IoBackend::automatic, IoBackend::threads}) {
    Rig rig(nullptr);
    rig.options.path = directory.path();
    rig.options.io = io;
    rig.options.ram = 4 * kMiB;
    rig.options.policy = "scip";
    rig.options.sync_interval = std::chrono::milliseconds(10);
    rig.open();
    std::vector<std::jthread> threads;
    threads.reserve(6);
    for (std::uint64_t seed = 0; seed < 6; ++seed) {
      threads.emplace_back([&, seed] {
        StressClient client(rig, begun, answered, seed);
        for (int step = 0; step < 500 && !testing::Test::HasFailure(); ++step) client.step();
      });
    }
    threads.clear();
    rig.expect_no_leak();
    EXPECT_GT(rig.stats().evictions, 0);
    EXPECT_EQ(rig.stats().checksum_failures + rig.stats().io_errors, 0);
  }
}

}  // namespace
}  // namespace larder::store
