#include <gtest/gtest.h>

#include <cmath>
#include <map>
#include <set>
#include <thread>

#include "base/error.hpp"
#include "policies/aggregate_delay.hpp"
#include "policies/engine.hpp"
#include "policies/history.hpp"
#include "policies/learned/hro.hpp"
#include "policies/learned/lru_base_learner.hpp"
#include "tests/learned/workloads.hpp"
#include "tests/policies/order.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/temp_dir.hpp"

namespace larder::policies {
namespace {

using namespace std::chrono_literals;
using test::gauge;
using test::generated;
using test::runs_of;

// Twenty-five seconds of traffic, of which the cache holds about 200 objects.
constexpr std::string_view kZipf = "zipf:requests=25000,objects=5000,alpha=0.8";
constexpr std::uint64_t kCapacity = 6 * kMiB;

// A host that, like the node, learns an object's size only after its miss.
class Host {
 public:
  explicit Host(std::string_view spec, Services services = {}, std::uint64_t capacity = kCapacity)
      : engine(spec, {.capacity = capacity, .services = std::move(services)}) {}

  bool request(ObjectKey key, std::uint64_t size, const Access& access = {}) {
    if (const auto found = entries.find(key); found != entries.end()) {
      engine.hit(found->second, access);
      return true;
    }
    engine.miss(key, 0, access);
    Entry& entry = entries[key] = {.key = key, .size = size};
    if (!engine.offer(entry, access, forget)) entries.erase(key);
    return false;
  }

  double miss_ratio(std::string_view workload) {
    double requests = 0;
    double misses = 0;
    trace::for_each_request(*generated(workload), [&](const trace::Request& each) {
      ++requests;
      misses += request(each.id, each.size, {each.time}) ? 0 : 1;
    });
    return misses / requests;
  }

  double operator[](std::string_view name) const { return gauge(engine.gauges(), name); }

  std::map<ObjectKey, Entry> entries;
  std::function<void(Entry&)> forget = [this](Entry& victim) {
    entries.erase(ObjectKey{victim.key});
  };
  Engine engine;
};

TEST(History, KeepsResidentsAndForgetsTheOldestOfTheRest) {
  History<int> history(1000);
  for (ObjectKey key = 0; key < 10; ++key) history.hold(key) = 7;
  int forgotten = 0;
  for (int key = 10; key < 30'000; ++key) {
    history.touch(10) = -1;
    history.touch(key) = key;
    history.trim([&](int record) { forgotten = record; });
  }
  EXPECT_EQ(history.count(), 10 + 10'000);
  EXPECT_EQ(forgotten, 20'000);
  EXPECT_EQ(history.at(9), 7);
  EXPECT_EQ(history.touch(10), -1);
  EXPECT_EQ(history.touch(11), 0);
}

TEST(AggregateDelay, FollowsThePapersAlgorithm) {
  AggregateDelay delay;
  // Two windows: waits of 10, 7 and 1, then of 10.
  for (const auto at : {0us, 3us, 9us, 10us}) delay.on_request(Time(at), 10us);
  EXPECT_FLOAT_EQ(delay.per_miss(), 14);
  delay.set_fetch_time(100us);
  EXPECT_FLOAT_EQ(delay.per_miss(), 140);
}

TEST(Mad, IsItsBasePolicyWhenAllDelaysAreEqual) {
  const auto runs = runs_of(*generated(kZipf), "lru,lru-mad,arc,arc-mad,lhd,lhd-mad", "5%");
  for (std::size_t i = 0; i < runs.size(); i += 2) EXPECT_EQ(runs[i].total, runs[i + 1].total);
}

TEST(Mad, KeepsTheObjectsOfASlowOrigin) {
  const auto slow_misses = [](const std::string& spec) {
    Host host(spec);
    int misses = 0;
    trace::for_each_request(*generated(kZipf), [&](const trace::Request& each) {
      const bool slow = each.id % 4 == 0;
      const bool hit = host.request(each.id, each.size, {each.time, slow ? 900us : 9us});
      misses += slow && !hit ? 1 : 0;
    });
    return misses;
  };
  for (const std::string base : {"lru", "arc", "lhd"}) {
    EXPECT_LT(slow_misses(base + "-mad"), 0.9 * slow_misses(base)) << base;
  }
}

TEST(Mad, KeepsAnObjectWhoseRequestsComeInBursts) {
  for (const auto& [spec, kept] : {std::pair("lru", false), std::pair("lru-mad", true)}) {
    Host host(spec, {}, 3);
    for (int i = 0; i < 8; ++i) host.request(1, 1, {Time(), 1s});
    for (int key = 2; key <= 4; ++key) host.request(key, 1, {Time(key * 1min), 1s});
    EXPECT_EQ(host.entries.contains(1), kept) << spec;
  }
}

TEST(HroWindow, HoldsTheWorthiestAndMeasuresTheExponent) {
  HroWindow window;
  for (ObjectKey rank = 1; rank <= 50; ++rank) {
    for (int i = 0; i < 2000 * std::pow(rank, -0.8); ++i) window.add(rank, rank == 2 ? 99 : 4);
  }
  EXPECT_EQ(window.distinct_bytes(), 49 * 4 + 99);
  EXPECT_NEAR(window.zipf_exponent(), 0.8, 0.01);
  std::vector<double> worth;
  for (const auto& object : window.objects()) worth.push_back(object.requests);
  std::vector<float> expected{1, 0, 1, 0.5};
  expected.resize(50);
  EXPECT_EQ(window.shares_held(10, worth), expected);
}

TEST(Lhr, LearnsAndRecoversAfterAReversal) {
  const auto runs = runs_of(*generated("reversal:requests=60000,objects=5000,period=30000"),
                            "lru,lhr,lhr:delay=1000000", "3%");
  // From and to shares of the trace.
  const auto misses = [](const sim::Run& run, double from, double to) {
    sim::Counts counts;
    const auto periods = static_cast<double>(run.timeline.size());
    for (auto i = std::lround(from * periods); i < std::lround(to * periods); ++i) {
      counts += run.timeline[i];
    }
    return counts.miss_ratio();
  };
  const double before = misses(runs[1], 0.3, 0.48);
  EXPECT_LT(before, 0.85 * misses(runs[0], 0.3, 0.48));
  EXPECT_LT(before, 0.97 * misses(runs[2], 0.3, 0.48)) << "the model must add to the heuristic";
  EXPECT_GT(misses(runs[1], 0.5, 0.52), before);
  EXPECT_LT(misses(runs[1], 0.7, 1), 0.85 * misses(runs[0], 0.7, 1));
}

TEST(Lhr, RetrainsOnlyWhenTheExponentMovesAndTunesOnlyIfAsked) {
  const auto runs = runs_of(*generated("zipf:requests=12000,objects=5000"),
                            "lhr:epsilon=0.2:tune=false:threshold=0.9,"
                            "lhr:epsilon=0.2:detect=false:threshold=0.9",
                            "3%");
  EXPECT_EQ(gauge(runs[0].gauges, "model_swaps"), 1);
  EXPECT_FLOAT_EQ(gauge(runs[0].gauges, "lhr_threshold"), 0.9);
  EXPECT_GE(gauge(runs[1].gauges, "model_swaps"), 4);
  EXPECT_LT(gauge(runs[1].gauges, "lhr_threshold"), 0.85);

  const auto shifting =
      runs_of(*generated("shift:requests=12000,objects=5000"), "lhr:epsilon=0.05:tune=false", "3%");
  EXPECT_GT(gauge(shifting[0].gauges, "model_swaps"), 1);
}

TEST(Lrb, IsLruUntilItsFirstModelAndThenBetter) {
  const auto runs = runs_of(*generated(kZipf), "lru,lrb,lrb:batch=4096", "3%");
  EXPECT_EQ(runs[1].total, runs[0].total);
  EXPECT_LT(runs[2].total.byte_miss_ratio(), 0.95 * runs[0].total.byte_miss_ratio());
  const auto by_requests =
      runs_of(*generated(kZipf), "lrb:batch=4096", "3%", {.objective = Objective::requests});
  EXPECT_LT(by_requests[0].total.miss_ratio(), 0.95 * runs[2].total.miss_ratio());
}

// LRB before its first model is LRU, and so is LRU-1.
TEST(WithScip, TurnsLruIntoScipAndLeavesTheRestToItsBase) {
  const auto runs = runs_of(*generated(kZipf),
                            "scip,lrb-scip,lru-k:k=1,lru-k-scip:k=1,lrb-scip:batch=8192", "3%");
  EXPECT_EQ(runs[1].total, runs[0].total);
  EXPECT_LT(runs[3].total.miss_ratio(), 0.95 * runs[2].total.miss_ratio());
  EXPECT_LT(runs[4].total.miss_bytes, runs[0].total.miss_bytes);
}

TEST(LruBase, BeatsLruAndARandomChoiceWithinItsFirstMinute) {
  const auto runs = runs_of(*generated(kZipf), "lru-base,lru,lru-base:agent=random", "3%");
  for (const sim::Run& rival : {runs[1], runs[2]}) {
    EXPECT_LT(runs[0].total.miss_ratio(), 0.98 * rival.total.miss_ratio());
    EXPECT_LT(runs[0].total.byte_miss_ratio(), 0.99 * rival.total.byte_miss_ratio());
  }
}

TEST(LruBase, EvictsOnlyFromTheRearSection) {
  Host host("lru-base:reward=paper:rear=0.1:least-rear=1:victims=2", {}, 100);
  std::vector<ObjectKey> order;
  std::set<std::ptrdiff_t> places;
  host.forget = [&](Entry& victim) {
    places.insert(std::ranges::find(order, victim.key) - order.begin());
    std::erase(order, victim.key);
    host.entries.erase(ObjectKey{victim.key});
  };
  trace::for_each_request(*generated("zipf:requests=6000,objects=1000"), [&](const auto& each) {
    host.request(each.id, 1, {each.time});
    std::erase(order, each.id);
    order.push_back(each.id);
  });
  EXPECT_GT(places.size(), 3);
  EXPECT_LT(*places.rbegin(), 10);
}

TEST(LruBase, KeepsANetworkForEachRegionOfTheDay) {
  Parameters parameters("lru-base:start=2");
  const lru_base::Regions regions(parameters);
  for (const auto& [hour, region] : {std::pair(1, 3), {2, 0}, {7, 0}, {8, 1}, {26, 0}, {-1, 3}}) {
    EXPECT_EQ(regions.at(Time(hour * 1h)), region) << hour;
  }

  // Fourteen hours, of which the second region alone ends before a batch is full.
  const test::TempDir models;
  Host("lru-base", {.model_directory = models.path()}).miss_ratio("zipf:requests=10080,rate=0.2");
  const auto saved = ml::load_model(models.path() / "lru-base.model", lru_base::Model::kLayout);
  ml::ModelReader reader(saved->payload);
  const auto model = lru_base::Model::read(reader);
  ASSERT_EQ(model.networks.size(), 2);
  EXPECT_NE(model.network_for(0).weights(), model.network_for(1).weights());
  EXPECT_EQ(&model.network_for(3), &model.network_for(1));
}

TEST(LruBase, RewardsAsEquationOneDoes) {
  using Outcome = lru_base::KeyStepReward::Outcome;
  lru_base::KeyStepReward reward;
  reward.step({.bytes = 0.5, .objects = 0.5});
  auto step = reward.step({.bytes = 0.45, .objects = 0.4});
  EXPECT_NEAR(step.reward, 0.4 * 0.1 / 0.9 + 0.4 * 0.2 / 0.8 - 0.2 * 0.1, 1e-12);
  EXPECT_EQ(step.outcome, Outcome::go_on);
  step = reward.step({.bytes = 0.36, .objects = 0.4});
  EXPECT_NEAR(step.reward, 0.4 * 0.28 / 0.8 + 0.4 * 0.2 + 0.2 * 0.2, 1e-12);
  EXPECT_EQ(step.outcome, Outcome::key_step);
  EXPECT_EQ(reward.step({.bytes = 0.4, .objects = 0.4}).outcome, Outcome::setback);
}

// Each policy that trains, set to train early.
class Trained : public testing::TestWithParam<std::string> {
 protected:
  static constexpr std::string_view kShort = "zipf:requests=5000,objects=5000,alpha=0.8";

  std::string file() const { return Parameters(GetParam()).policy() + ".model"; }
  Services services() const { return {.model_directory = models_.path()}; }

  test::TempDir models_;
};

INSTANTIATE_TEST_SUITE_P(Learned, Trained,
                         testing::Values("lhr", "lrb:batch=1024", "lru-base", "forecast"));

TEST_P(Trained, RepeatsExactly) {
  Host first(GetParam());
  Host second(GetParam());
  EXPECT_EQ(first.miss_ratio(kShort), second.miss_ratio(kShort));
  for (const Gauge& each : first.engine.gauges()) EXPECT_EQ(second[each.name], each.value);
  EXPECT_GE(first["model_swaps"], 1);
}

TEST_P(Trained, ReplacesADamagedModelAndStartsFromTheNewOne) {
  models_.write(file(), "LARDERML and then rubbish");
  {
    Host host(GetParam(), services());
    EXPECT_EQ(host["model_failures"], 1);
    EXPECT_EQ(host["model_in_use"], 0);
    host.miss_ratio(kShort);
  }
  const Host host(GetParam(), services());
  EXPECT_EQ(host["model_failures"], 0);
  EXPECT_EQ(host["model_in_use"], 1);
}

// The fixtures were saved by release 0.1 after kZipf with another seed, and are never made again.
// The delay keeps any newer model out, so the gain shows that the features still mean the same.
TEST_P(Trained, UsesAModelOfTheFirstRelease) {
  copy_file(test::source_dir() / "tests/learned/fixtures/format-1" / file(),
            models_.path() / file());
  const std::string frozen = GetParam() + ":delay=1000000";
  Host host(frozen, services());
  EXPECT_LT(host.miss_ratio(kZipf), 0.98 * Host(frozen).miss_ratio(kZipf));
  EXPECT_EQ(host["model_swaps"], 0);
}

// Everything that a node may do to its engine, at random.
TEST_P(Trained, KeepsItsBooksWhileItsThreadSwapsModelsIn) {
  Host host(GetParam() + ":cpu=1", {.side_thread = true}, 2000);
  Random random(1);
  while (host["model_swaps"] < 3) {
    for (int i = 0; i < 500; ++i) {
      const ObjectKey key = random.below(1 + random.below(3000));
      const auto found = host.entries.find(key);
      const std::uint64_t size = random.below(20);
      const std::uint64_t action = random.below(20);
      if (action == 0) {
        host.engine.evict_one({}, host.forget);
      } else if (action == 1 && found == host.entries.end()) {
        Entry& entry = host.entries[key] = {.key = key, .size = size, .queue = 9};
        host.engine.restore(entry, {}, host.forget);
      } else if (action == 2 && found != host.entries.end()) {
        host.engine.resize(found->second, size, {}, host.forget);
      } else if (action == 3 && found != host.entries.end()) {
        host.engine.remove(found->second);
        host.entries.erase(found);
      } else {
        host.request(key, size, {Time(random.below(100) * 1s)});
      }
    }
    std::multiset<ObjectKey> visited;
    for (const Entry* entry : residents_in_order(host.engine)) visited.insert(entry->key);
    ASSERT_TRUE(std::ranges::equal(visited, host.entries, {}, {}, [](auto& e) { return e.first; }));
    ASSERT_EQ(host["model_failures"], 0);
    std::this_thread::sleep_for(10ms);
  }
  EXPECT_GT(host["training_cpu_seconds"], 0);
}

TEST(Learned, HistoryStopsGrowingInAnEndlessScan) {
  for (const char* spec : {"lhr", "lrb:batch=2048:delay=1000000", "lru-base:agent=random",
                           "lru-mad", "arc-mad:ghosts=bytes", "lhd-mad", "lru-k-scip"}) {
    Host host(spec, {}, 100);
    std::array<std::uint64_t, 2> most{};
    for (ObjectKey key = 0; key < 40'000; ++key) {
      host.request(key, 1);
      most[key / 20'000] = std::max(most[key / 20'000], host.engine.policy_memory());
    }
    EXPECT_GT(most[0], 4096) << spec;
    EXPECT_LE(most[1], most[0] + most[0] / 20) << spec;
  }
}

}  // namespace
}  // namespace larder::policies
