// What every registered policy must do, under random calls of everything that a host can call.

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "base/units.hpp"
#include "policies/engine.hpp"
#include "policies/random.hpp"
#include "policies/registry.hpp"
#include "tests/policies/order.hpp"

namespace larder::policies {
namespace {

// Keeps its own books, and checks the engine's against them.
class Host {
 public:
  Host(const std::string& spec, std::uint64_t capacity, std::uint64_t seed)
      : engine_(spec, {.capacity = capacity, .seed = seed}), random_(seed) {}

  void run(int steps) {
    for (int i = 0; i < steps && !testing::Test::HasFailure(); ++i) {
      step();
      ASSERT_LE(engine_.used(), engine_.capacity());
      ASSERT_EQ(engine_.used(), used_);
      ASSERT_EQ(engine_.count(), entries_.size());
    }
    check_visit();
  }

  void restore(const Entry& saved) {
    Entry& entry = entries_[saved.key] = saved;
    settle(entry, engine_.restore(entry, access_, on_evicted_));
  }

  void request(ObjectKey key, std::uint64_t size) {
    tick();
    if (const auto found = entries_.find(key); found != entries_.end()) {
      return engine_.hit(found->second, access_);
    }
    engine_.miss(key, size, access_);
    offer(key, size);
  }

  void evict_all() {
    while (engine_.evict_one(access_, on_evicted_)) ASSERT_EQ(engine_.count(), entries_.size());
    EXPECT_TRUE(entries_.empty());
    EXPECT_EQ(engine_.used(), 0U);
  }

  // Gives how many residents the walk met.
  std::size_t walk_among_other_calls(std::size_t steps) {
    std::set<ObjectKey> met;
    engine_.start_walk();
    for (bool more = true; more; step()) {
      std::size_t visits = 0;
      more = engine_.walk(steps, [&](const Entry& entry, auto /*rank*/) {
        const auto found = entries_.find(entry.key);
        EXPECT_TRUE(found != entries_.end() && &found->second == &entry) << "not a resident";
        met.insert(entry.key);
        ++visits;
      });
      EXPECT_LE(visits, steps);
    }
    return met.size();
  }

  Engine& engine() { return engine_; }
  const std::vector<ObjectKey>& victims() const { return victims_; }

 private:
  void step() {
    const ObjectKey key = random_.below(1 + random_.below(600));
    const auto found = entries_.find(key);
    const bool resident = found != entries_.end();
    const std::uint64_t dice = random_.below(100);
    if (dice < 4 && resident) return remove(found->second);
    if (dice < 8 && resident) return resize(found->second, any_size());
    // An offer long after its miss, and a miss that is never followed by one.
    if (dice < 4) return offer(key, any_size());
    if (dice < 8) return engine_.miss(key, dice % 2 * any_size(), access_);
    if (dice < 9) {
      const bool any = !entries_.empty();
      EXPECT_EQ(engine_.evict_one(access_, on_evicted_), any);
      return;
    }
    request(key, any_size());
  }

  std::uint64_t any_size() {
    const std::uint64_t capacity = engine_.capacity();
    const std::uint64_t dice = random_.below(400);
    if (dice < 4) return std::array{capacity, capacity + 1, UINT64_MAX, capacity / 2 + 1}[dice];
    return 1 + random_.below(1 + capacity / (dice < 20 ? 8 : 100));
  }

  void tick() {
    access_.time += Duration(random_.below(3) * random_.below(1'000'000));
    access_.fetch_time = Duration(random_.below(2) * 2'000'000);
    ++access_.position;
    access_.next_position = random_.below(4) ? access_.position + 1 + random_.below(500) : kNever;
  }

  void offer(ObjectKey key, std::uint64_t size) {
    Entry& entry = entries_[key] = {.key = key, .size = size};
    const std::size_t victims = victims_.size();
    const bool stored = engine_.offer(entry, access_, on_evicted_);
    EXPECT_TRUE(stored || victims == victims_.size()) << "a refusal evicted";
    settle(entry, stored);
  }

  void settle(Entry& entry, bool stored) {
    if (stored) {
      used_ += entry.size;
    } else {
      entries_.erase(ObjectKey{entry.key});
    }
  }

  void remove(Entry& entry) {
    engine_.remove(entry);
    forget(entry);
  }

  void resize(Entry& entry, std::uint64_t size) {
    const ObjectKey key = entry.key;
    const std::size_t victims = victims_.size();
    const bool fits = size <= engine_.capacity();
    if (fits) used_ += size - entry.size;
    const bool resident = engine_.resize(entry, size, access_, on_evicted_);
    EXPECT_EQ(resident, entries_.contains(key));
    EXPECT_TRUE(fits || (!resident && victims_.size() == victims + 1));
  }

  void forget(Entry& entry) {
    const auto found = entries_.find(entry.key);
    ASSERT_TRUE(found != entries_.end() && &found->second == &entry) << "not a resident";
    used_ -= entry.size;
    entries_.erase(found);
  }

  void check_visit() {
    std::multiset<ObjectKey> visited;
    for (const Entry* entry : residents_in_order(engine_)) visited.insert(entry->key);
    std::multiset<ObjectKey> resident;
    for (const auto& [key, entry] : entries_) resident.insert(key);
    EXPECT_EQ(visited, resident);
  }

  std::map<ObjectKey, Entry> entries_;
  Engine engine_;
  Random random_;
  Access access_{.time = Time(std::chrono::seconds(1'800'000'000))};
  std::uint64_t used_ = 0;
  std::vector<ObjectKey> victims_;
  std::function<void(Entry&)> on_evicted_ = [this](Entry& victim) {
    victims_.push_back(victim.key);
    forget(victim);
  };
};

std::vector<std::string> every_spec() {
  std::vector<std::string> specs{"scip:literal=true:interval=50", "arc:ghosts=bytes:step=size",
                                 "belady:bypass=true", "w-tinylfu:window=0.5"};
  for (const PolicyInfo& info : all_policies()) {
    if (info.kind != Kind::bound) specs.emplace_back(info.name);
  }
  return specs;
}

class EveryPolicy : public testing::TestWithParam<std::string> {};

TEST_P(EveryPolicy, KeepsItsBooksAtAnyCapacity) {
  for (const std::uint64_t capacity : {std::uint64_t{1}, std::uint64_t{3}, kMiB, 16 * kTiB}) {
    SCOPED_TRACE(capacity);
    Host host(GetParam(), capacity, capacity);
    host.run(capacity == kMiB ? 12'000 : 2'000);
    EXPECT_GT(host.victims().size(), 10U);
    EXPECT_EQ(host.engine().evictions(), host.victims().size());
    for (const Gauge& gauge : host.engine().gauges()) {
      EXPECT_TRUE(std::isfinite(gauge.value)) << gauge.name;
    }
    host.evict_all();
  }
}

TEST_P(EveryPolicy, RepeatsWithTheSameSeed) {
  Host first(GetParam(), kMiB, 7);
  Host second(GetParam(), kMiB, 7);
  first.run(6'000);
  second.run(6'000);
  EXPECT_EQ(first.victims(), second.victims());
}

TEST_P(EveryPolicy, IsWalkedInShortStepsWithOtherCallsBetween) {
  Host host(GetParam(), kMiB, 11);
  std::size_t residents = 0;
  std::size_t met = 0;
  for (int round = 0; round < 30; ++round) {
    host.run(100);
    residents += host.engine().count();
    met += host.walk_among_other_calls(8);
  }
  EXPECT_GT(met, residents * 3 / 4);
}

TEST(Walk, GivesTheOrderOfEviction) {
  for (const char* spec :
       {"lru", "fifo", "scip", "s4lru", "lru-k", "lru-k:k=4", "lru-k-scip", "gdsf", "lfuda"}) {
    Host host(spec, kMiB, 13);
    host.run(3'000);
    std::vector<ObjectKey> expected = host.victims();
    for (const Entry* entry : residents_in_order(host.engine())) expected.push_back(entry->key);
    host.evict_all();
    EXPECT_EQ(host.victims(), expected) << spec;
  }
}

TEST(Walk, RanksAreSortedAcrossManyRuns) {
  constexpr std::uint32_t kCount = 40'000;
  EvictionOrder<std::uint32_t> order;
  for (std::uint32_t i = 0; i < kCount; ++i) {
    const std::uint32_t id = i * 7919 % kCount;
    order.add(id, EvictionRank{std::floor(id / 10.0), id % 10});
  }
  for (std::uint32_t id = 0; id < kCount; ++id) ASSERT_EQ(order.take(), id);
  EXPECT_TRUE(order.empty());
}

TEST_P(EveryPolicy, RestoresWhateverAnotherPolicySaved) {
  Host host(GetParam(), 100'000, 3);
  Random random(3);
  const auto any_byte = [&] { return static_cast<std::uint8_t>(random.next()); };
  for (ObjectKey key = 0; key < 400; ++key) {
    host.restore({.key = key,
                  .size = key == 5 ? 100'001U : 500U,
                  .insert_pos = static_cast<InsertPos>(key % 2),
                  .queue = any_byte(),
                  .hits = any_byte(),
                  .flags = any_byte()});
  }
  EXPECT_EQ(host.engine().count(), 200U);
  host.run(2'000);
  host.evict_all();
}

TEST_P(EveryPolicy, StaysWithinCapacityWhenChargedForItsMemory) {
  Host host(GetParam(), 64 * kMiB, 5);
  host.engine().charge_policy_memory();
  for (ObjectKey key = 0; key < 3'000; ++key) host.request(key % 2'000, 64 * kKiB);
  // Storing one object may add a little history after the room was measured.
  EXPECT_LE(host.engine().used() + host.engine().policy_memory(), 65 * kMiB);
  EXPECT_GT(host.engine().count(), 0U);
}

INSTANTIATE_TEST_SUITE_P(Registry, EveryPolicy, testing::ValuesIn(every_spec()),
                         [](const testing::TestParamInfo<std::string>& spec) {
                           std::string name = spec.param;
                           std::ranges::replace_if(
                               name, [](char c) { return std::isalnum(c) == 0; }, '_');
                           return name;
                         });

}  // namespace
}  // namespace larder::policies
