// A change of policy, and a checkpoint, of more objects than one hold of the lock may touch.

#include <algorithm>
#include <future>

#include "policies/registry.hpp"
#include "server/store/index/eviction.hpp"
#include "tests/store/rig.hpp"

namespace larder::store {
namespace {

constexpr int kManyObjects = 6 * Eviction::kSlice;

class ChangeTest : public testing::Test, public Rig {
 protected:
  void SetUp() override {
    open();
    for (int i = 0; i < kManyObjects; ++i) {
      ASSERT_TRUE(put(url(i), content(i, i)) && (i % 500 != 0 || store->flush()));
    }
    ASSERT_TRUE(store->flush());
  }

  void await_change() {
    ASSERT_TRUE(eventually([&] { return stats().awaiting_policy == 0; }));
  }
};

TEST_F(ChangeTest, RequestsAreServedWhileTheResidentsHaveYetToMove) {
  // The store's thread does the moving, and is kept in a callback.
  std::promise<void> held;
  std::promise<void> release;
  store->purge(PurgeKind::url, "none", false, [&](bool /*durable*/) {
    held.set_value();
    release.get_future().wait();
  });
  held.get_future().wait();
  store->set_policy("gdsf", policies::Objective::bytes);
  store->set_policy("arc", policies::Objective::bytes);
  EXPECT_EQ(stats().policy, "arc");
  EXPECT_EQ(stats().awaiting_policy, kManyObjects);
  EXPECT_EQ(get(url(7)), content(7, 7));
  EXPECT_TRUE(put(url(kManyObjects), "new"));
  release.set_value();

  await_change();
  EXPECT_EQ(stats().objects, kManyObjects + 1);
  EXPECT_EQ(stats().evictions, 0);
  expect_no_leak();
}

TEST_F(ChangeTest, TheOrderOfEvictionOutlivesChangesAndACheckpoint) {
  for (const char* policy : {"lfuda", "lru-k", "lru"}) {
    store->set_policy(policy, policies::Objective::bytes);
    await_change();
  }
  store.reset();
  const std::vector<Put> saved = saved_puts(*device);
  EXPECT_EQ(saved.size(), kManyObjects);
  EXPECT_TRUE(std::ranges::is_sorted(saved, {}, &Put::body_size));
}

TEST_F(ChangeTest, AStopInTheMidstOfAChangeLosesNothing) {
  for (const char* policy : {"gdsf", "s3fifo", "lhd"}) {
    const std::uint64_t objects = stats().objects;
    ASSERT_TRUE(put(url(objects), "new"));
    store->set_policy(policy, policies::Objective::bytes);
    while (stats().awaiting_policy > objects) std::this_thread::yield();
    reopen();
    EXPECT_EQ(stats().objects, objects + 1);
    expect_no_leak();
  }
}

// Does to an Eviction what the catalog does, at random, and keeps its own books.
class EvictionHost {
 public:
  static constexpr std::uint64_t kCapacity = 100'000;

  explicit EvictionHost(std::string_view spec) : eviction(index_, engine_for(spec)) {}

  static Eviction::EnginePtr engine_for(std::string_view spec) {
    return std::make_unique<policies::Engine>(spec, policies::Context{.capacity = kCapacity});
  }

  void step() {
    Inode* inode = index_.end() > 0 ? &index_[random_() % index_.end()] : nullptr;
    const std::uint64_t dice = inode && inode->state != Inode::State::free ? random_() % 20 : 19;
    if (dice < 6) {
      eviction.hit(*inode, {});
    } else if (dice == 6) {
      eviction.remove(*inode);
      forget_(*inode);
    } else if (dice == 7) {
      const std::uint64_t size = 1 + random_() % 300;
      used_ += size - inode->size;
      eviction.resize(*inode, size, {}, forget_);
    } else if (dice == 8) {
      eviction.set_aside(random_() % 500, {}, forget_);
    } else {
      offer();
    }
    ASSERT_EQ(eviction.used(), used_);
    ASSERT_LE(eviction.used(), eviction.room());
  }

  // In any order, and with numbers that are free or repeated, as a walk among other calls gives.
  void move_a_slice() {
    std::vector<InodeNumber> slice(Eviction::kSlice / 4);
    for (InodeNumber& number : slice) number = random_() % index_.end();
    eviction.move(slice, {});
  }

  void evict_all() {
    while (eviction.evict_one({}, forget_)) continue;
    EXPECT_EQ(used_, 0);
  }

 private:
  void offer() {
    Inode& inode = *index_.allocate();
    inode.key = ++last_key_;
    inode.size = 1 + random_() % 100;
    eviction.miss(inode.key, inode.size, {});
    if (!eviction.offer(inode, {}, forget_)) return index_.release(inode);
    inode.state = Inode::State::linked;
    used_ += inode.size;
  }

  Index index_{kCapacity};
  std::mt19937_64 random_{1};
  std::uint64_t last_key_ = 0;
  std::uint64_t used_ = 0;
  std::function<void(policies::Entry&)> forget_ = [this](policies::Entry& entry) {
    auto& inode = static_cast<Inode&>(entry);
    EXPECT_EQ(inode.state, Inode::State::linked);
    used_ -= inode.size;
    index_.release(inode);
  };

 public:
  Eviction eviction;
};

TEST(EvictionTest, EveryPolicyTakesOverASliceAtATimeAmongOtherCalls) {
  EvictionHost host("lru");
  Eviction& eviction = host.eviction;
  for (const policies::PolicyInfo& policy : policies::all_policies()) {
    if (policy.simulator_only()) continue;
    SCOPED_TRACE(policy.name);
    for (int i = 0; i < 3000; ++i) ASSERT_NO_FATAL_FAILURE(host.step());
    ASSERT_GT(eviction.count(), 2 * Eviction::kSlice);
    ASSERT_FALSE(eviction.begin_change(EvictionHost::engine_for(policy.name)));
    while (eviction.is_changing()) {
      for (int i = 0; i < 10; ++i) ASSERT_NO_FATAL_FAILURE(host.step());
      host.move_a_slice();
      const std::uint64_t left = eviction.left_to_move();
      ASSERT_EQ(eviction.try_finish_change({}) != nullptr, left <= Eviction::kSlice);
    }
    EXPECT_EQ(eviction.latest().spec(), policy.name);
    EXPECT_EQ(eviction.latest().count(), eviction.count());
  }
  host.evict_all();
}

}  // namespace
}  // namespace larder::store
