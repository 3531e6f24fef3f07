// tests/policies and tests/learned also run this policy, among the others.

#include <gtest/gtest.h>

#include <numeric>
#include <unordered_map>

#include "policies/engine.hpp"
#include "policies/random.hpp"
#include "tests/learned/workloads.hpp"
#include "tests/policies/order.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/temp_dir.hpp"

namespace larder::policies {
namespace {

using namespace std::chrono_literals;
using test::generated;
using test::runs_of;

constexpr std::string_view kZipf = "zipf:requests=40000,objects=8000,alpha=0.8";

// Like the node with a chunked response, it learns an object's size only after its miss.
struct Host {
  Host(std::string_view spec, const Context& context) : engine(spec, context) {}

  bool request(ObjectKey key, std::uint64_t size, const Access& access = {}) {
    if (const auto found = entries.find(key); found != entries.end()) {
      engine.hit(found->second, access);
      return true;
    }
    engine.miss(key, 0, access);
    entries[key] = {.key = key, .size = size};
    if (!engine.offer(entries[key], access, forget)) entries.erase(key);
    return false;
  }

  void restore_from(Host& other) {
    for (const Entry* saved : residents_in_order(other.engine)) {
      engine.restore(entries[saved->key] = *saved, {}, forget);
    }
  }

  // Each `site` has objects of its own.
  int misses(const std::string& workload, std::uint64_t site = 0) {
    int count = 0;
    trace::for_each_request(*generated(workload), [&](const trace::Request& each) {
      count += request(each.id ^ (site << 48), each.size) ? 0 : 1;
    });
    return count;
  }

  std::unordered_map<ObjectKey, Entry> entries;
  std::function<void(Entry&)> forget = [this](Entry& victim) {
    entries.erase(ObjectKey{victim.key});
  };
  Engine engine;
};

TEST(Forecast, BeatsTheBestHeuristicAtEachObjective) {
  const auto bytes = runs_of(*generated(kZipf), "forecast,s3fifo", "3%");
  EXPECT_LT(bytes[0].total.miss_bytes, bytes[1].total.miss_bytes);
  const auto requests =
      runs_of(*generated(kZipf), "forecast,gdsf", "3%", {.objective = Objective::requests});
  EXPECT_LT(requests[0].total.miss_ratio(), 0.97 * requests[1].total.miss_ratio());
  EXPECT_LT(requests[0].total.misses, bytes[0].total.misses);
  EXPECT_GT(requests[0].total.miss_bytes, bytes[0].total.miss_bytes);
}

TEST(Forecast, BeatsLruBeforeItsFirstModel) {
  const auto runs =
      runs_of(*generated("zipf:requests=1000,objects=1000,sizes=fixed"), "forecast,lru", "10%");
  EXPECT_EQ(test::gauge(runs[0].gauges, "model_in_use"), 0);
  EXPECT_LT(runs[0].total.miss_ratio(), 0.95 * runs[1].total.miss_ratio());
}

TEST(Forecast, BeatsLruThroughScansLoopsAndReversals) {
  for (const std::string pattern : {"scan", "loop", "reversal"}) {
    const auto runs =
        runs_of(*generated(pattern + ":requests=40000,objects=4000"), "forecast,lru", "20%");
    EXPECT_LT(runs[0].total.byte_miss_ratio(), 0.98 * runs[1].total.byte_miss_ratio()) << pattern;
  }
}

// LRU misses hardly anything twice here, as the cache can hold each part whole.
TEST(Forecast, KeepsUpWithLruWhenAllContentIsReplaced) {
  const auto misses = [](std::string_view spec, std::uint64_t seed) {
    Host host(spec, {.capacity = 4000, .seed = seed});
    int count = 0;
    std::uint64_t site = 0;
    for (const std::string pattern : {"zipf", "loop", "zipf", "reversal"}) {
      count += host.misses(pattern + ":requests=15013,objects=3000,sizes=fixed,size=1", ++site);
    }
    return count;
  };
  for (const std::uint64_t seed : {1, 2}) {
    EXPECT_LE(misses("forecast", seed), 1.01 * misses("lru", seed)) << seed;
  }
}

TEST(Forecast, ABreakEndsWhenTheOldObjectsReturnAndTheNextScanIsSatOut) {
  Host host("forecast", {.capacity = 500});
  const auto breaks = [&] { return test::gauge(host.engine.gauges(), "forecast_breaks"); };
  const std::string usual = "zipf:requests=10000,objects=3000,sizes=fixed,size=1";
  const std::string scan = "loop:requests=1000,objects=1000,sizes=fixed,size=1";
  host.misses(usual);
  EXPECT_EQ(breaks(), 0);
  host.misses(scan, 1);
  EXPECT_EQ(breaks(), 1);
  host.misses(usual + ",seed=2");
  EXPECT_EQ(breaks(), 0);
  host.misses(scan, 2);
  EXPECT_EQ(breaks(), 0);
  EXPECT_TRUE(host.entries.contains(0));
}

TEST(Forecast, ScoresItselfAgainstLruButNotForPurges) {
  const std::string workload = "zipf:requests=3000,objects=1000,sizes=fixed,size=1";
  const auto lead = [](const Host& host) {
    return test::gauge(host.engine.gauges(), "forecast_lead_misses");
  };
  Host tight("forecast", {.capacity = 50});
  const int saved = Host("lru", {.capacity = 50}).misses(workload) - tight.misses(workload);
  EXPECT_GT(saved, 100);
  EXPECT_NEAR(lead(tight), std::min(saved, 250), 40);

  Host roomy("forecast", {.capacity = 2000});
  roomy.misses(workload);
  for (auto& [key, entry] : roomy.entries) roomy.engine.remove(entry);
  roomy.entries.clear();
  roomy.misses(workload);
  EXPECT_EQ(lead(roomy), 0);
}

// A released node saved the file, after a replay of generated Zipf traffic.
TEST(Forecast, OpensAModelOfTheFirstLayout) {
  const test::TempDir dir;
  std::filesystem::copy_file(test::source_dir() / "tests/forecast/layout-1.model",
                             dir.path() / "forecast.model");
  Host host("forecast", {.capacity = 200, .services = {.model_directory = dir.path()}});
  const std::string workload = "zipf:requests=3000,objects=4000,sizes=fixed,size=1";
  EXPECT_EQ(test::gauge(host.engine.gauges(), "model_in_use"), 1);
  EXPECT_LT(host.misses(workload), 0.97 * Host("lru", {.capacity = 200}).misses(workload));
}

// Counts mislead here, and LRU is the best that a policy can do.
TEST(Forecast, LearnsToBeLruWhereOnlyRecencyTells) {
  const auto misses = [](std::string_view spec) {
    Host host(spec, {.capacity = 300});
    Random random(1);
    std::vector<ObjectKey> stack(1000);
    std::iota(stack.begin(), stack.end(), 0);
    int count = 0;
    for (int i = 0; i < 100'000; ++i) {
      const auto chosen = stack.begin() + static_cast<int>(random.below(1 + random.below(1000)));
      std::rotate(stack.begin(), chosen, chosen + 1);
      count += host.request(stack.front(), 1) ? 0 : 1;
    }
    return count;
  };
  EXPECT_LT(misses("forecast"), 1.05 * misses("lru"));
}

TEST(Forecast, WaitsLessThanEveryMadPolicy) {
  const auto fetch = sim::parse_fetch_latency("100ms");
  const auto runs = runs_of(*generated("burst:requests=40000,objects=8000,period=1000"),
                            "forecast,lru-mad,arc-mad,lhd-mad", "2%",
                            {.objective = Objective::latency, .fetch_latency = fetch});
  for (std::size_t i = 1; i < runs.size(); ++i) {
    EXPECT_LT(runs[0].total.mean_latency(fetch), runs[i].total.mean_latency(fetch));
  }
}

TEST(Forecast, KeepsTheObjectsOfASlowOriginWhenTheObjectiveIsLatency) {
  const auto slow_misses = [](Objective objective) {
    Host host("forecast", {.capacity = 6 * kMiB, .objective = objective});
    int misses = 0;
    trace::for_each_request(*generated(kZipf), [&](const trace::Request& each) {
      const bool slow = each.id % 4 == 0;
      misses += !host.request(each.id, each.size, {each.time, slow ? 900us : 9us}) && slow ? 1 : 0;
    });
    return misses;
  };
  EXPECT_LT(slow_misses(Objective::latency), 0.8 * slow_misses(Objective::requests));
}

TEST(Forecast, RefusesOnlyWhenThereIsNoRoom) {
  Host host("forecast", {.capacity = 100});
  for (ObjectKey i = 0; i < 5000; ++i) host.request(i % 2 == 0 ? i % 20 : 100 + i, 10);
  host.request(99'998, 60);
  EXPECT_FALSE(host.entries.contains(99'998));
  while (host.engine.used() > 40) host.engine.evict_one({}, host.forget);
  host.request(99'999, 60);
  EXPECT_TRUE(host.entries.contains(99'999));
}

TEST(Forecast, AdmitsAHotObjectThatDisplacesThousands) {
  Host host("forecast", {.capacity = 4000});
  for (ObjectKey key = 1; key < 20'000; ++key) host.request(key, 1);
  for (int i = 0; i < 20; ++i) host.request(0, 3000);
  EXPECT_TRUE(host.entries.contains(0));
}

TEST(Forecast, ARestartKeepsWhatWasKnownOfTheResidents) {
  const std::string workload = "zipf:objects=8000,sizes=fixed,size=1,requests=";
  Host before("forecast", {.capacity = 400});
  before.misses(workload + "30000");
  Host smaller("forecast", {.capacity = 100});
  smaller.restore_from(before);
  for (ObjectKey key = 0; key < 20; ++key) EXPECT_TRUE(smaller.entries.contains(key)) << key;

  Host after("forecast", {.capacity = 400});
  after.restore_from(before);
  const std::string next = workload + "3000,seed=2";
  EXPECT_LT(after.misses(next), 1.03 * before.misses(next));
}

TEST(Forecast, RemembersAPurgedObject) {
  Host host("forecast", {.capacity = 100});
  host.misses("zipf:objects=4000,sizes=fixed,size=1,requests=20000");
  host.engine.remove(host.entries.at(0));
  host.entries.erase(0);
  host.request(99'999, 1);
  host.request(0, 1);
  for (ObjectKey key = 100'000; key < 100'050; ++key) host.request(key, 1);
  EXPECT_TRUE(host.entries.contains(0));
}

TEST(Forecast, HistoryStaysAMultipleOfTheResidentsInAnEndlessScan) {
  Host host("forecast:least-history=0", {.capacity = 1000});
  for (ObjectKey key = 0; key < 150'000; ++key) host.request(key, 1);
  const double remembered = test::gauge(host.engine.gauges(), "forecast_history_objects");
  EXPECT_LE(remembered, 4 * host.engine.count());
  EXPECT_GT(remembered, 3 * host.engine.count());
  EXPECT_LT(host.engine.policy_memory(), 2.5 * kMiB);
}

}  // namespace
}  // namespace larder::policies
