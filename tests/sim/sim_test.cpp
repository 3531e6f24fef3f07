#include <gtest/gtest.h>

#include <algorithm>
#include <map>

#include "base/error.hpp"
#include "base/units.hpp"
#include "lab/sim/print.hpp"
#include "lab/sim/simulator.hpp"
#include "lab/sim/survey.hpp"
#include "lab/trace/generator.hpp"
#include "policies/random.hpp"

namespace larder::sim {
namespace {

using std::chrono::milliseconds;

// A request for each letter, 10 ms apart. A capital is its letter's object at 30 bytes, not 10.
std::unique_ptr<trace::Source> letters(std::string_view text) {
  std::vector<trace::Request> requests;
  for (const char c : text) {
    requests.push_back({Time(milliseconds(10 * requests.size())),
                        static_cast<std::uint64_t>(std::tolower(c)),
                        std::isupper(c) != 0 ? 30U : 10U});
  }
  return trace::from_memory(std::move(requests));
}

std::unique_ptr<trace::Source> generated(std::string_view workload) {
  return trace::generate(trace::parse_workload(workload));
}

Options plan(std::string_view policies, std::string_view sizes, Options rest = {}) {
  rest.policies = parse_policies(policies);
  rest.sizes = parse_sizes(sizes);
  return rest;
}

Counts counts(std::string_view requests, const Options& options) {
  return simulate(*letters(requests), options).runs.front().total;
}

TEST(Simulator, CountsEveryRequestAndByte) {
  const Results results = simulate(*letters("abCabCa"), plan("lru,infinite", "40,50"));
  ASSERT_EQ(results.runs.size(), 4U);
  EXPECT_EQ(results.find("lru", 40)->total, (Counts{7, 110, 7, 110}));
  EXPECT_EQ(results.find("lru", 50)->total, (Counts{7, 110, 3, 50}));
  EXPECT_EQ(results.find("infinite", 40)->total, (Counts{7, 110, 3, 50}));
  EXPECT_EQ(results.trace.objects, 3U);
  EXPECT_EQ(results.trace.distinct_bytes, 50U);
}

constexpr std::string_view kSkewed = "zipf:requests=20000,objects=2000,alpha=1,sizes=fixed,size=10";

TEST(Cluster, OfOneNodeIsASingleCache) {
  const Options options{.fetch_latency = parse_fetch_latency("20req"),
                        .warmup = {.percent = 10},
                        .nodes = {1},
                        .window = Span{.percent = 10}};
  const Results results = simulate(*generated(kSkewed), plan("s3fifo", "10%", options));
  ASSERT_EQ(results.clusters.size(), 2U);
  for (const sim::Run& run : results.clusters) {
    EXPECT_EQ(run.total, results.runs[0].total);
    EXPECT_EQ(run.cluster->imbalance, 0);
    EXPECT_EQ(run.cluster->moves, 0U);
  }
}

TEST(Cluster, MovesEvenOutTheLoadAndAskTheOldOwner) {
  const Options options{.nodes = {4}, .window = Span{.requests = 500}};
  const Results results = simulate(*generated(kSkewed), plan("lru", "30%", options));
  const sim::Run& fixed = results.clusters.at(0);
  const sim::Run& adaptive = results.clusters.at(1);
  EXPECT_EQ(fixed.cluster->moves + fixed.cluster->peer_hits, 0U);
  EXPECT_GT(adaptive.cluster->peer_hits, 0U);
  EXPECT_EQ(adaptive.cluster->peer_bytes, 10 * adaptive.cluster->peer_hits);
  EXPECT_LT(adaptive.cluster->overall_imbalance, fixed.cluster->overall_imbalance);
  EXPECT_LT(adaptive.total.miss_ratio(), fixed.total.miss_ratio() + 0.002);
}

// Figure 3 of the ACH paper: five objects in a loop, and room for four.
TEST(Cluster, SplitsALoopThatOneCacheAlwaysMisses) {
  std::map<std::uint64_t, int> seeds_by_hits;
  for (std::uint64_t seed = 1; seed <= 20; ++seed) {
    const Options options{.seed = seed, .nodes = {2}, .dispatches = {Dispatch::fixed}};
    const Results results = simulate(*letters("abcdeabcdeabcdeabcde"), plan("lru", "40", options));
    EXPECT_EQ(results.runs[0].total.hits(), 0U);
    ++seeds_by_hits[results.clusters.at(0).total.hits()];
  }
  // Two objects on one node and three on the other, the likeliest split, hit 6 times in 20.
  EXPECT_EQ(seeds_by_hits.rbegin()->first, 6U);
  EXPECT_GE(seeds_by_hits[6], 8);
}

TEST(Cluster, RefusesWhatMakesNoSense) {
  for (const char* nodes : {"0", "1025", "2.5", "-1", "four", "4,", "nan"}) {
    EXPECT_THROW(parse_nodes(nodes), UserError) << nodes;
  }
  EXPECT_THROW(parse_dispatches("adaptiv"), UserError);
  EXPECT_THROW(parse_window("0req"), UserError);
  EXPECT_THROW(counts("ab", plan("belady", "40", {.nodes = {2}})), UserError);
  EXPECT_THROW(counts("ab", plan("lru", "3", {.nodes = {4}})), UserError);
  EXPECT_THROW(counts("ab", plan("lru", "40", {.dispatches = {Dispatch::fixed}})), UserError);
}

TEST(Simulator, TakesAPercentageOfTheDistinctBytes) {
  const auto source = generated("loop:requests=300,objects=100,sizes=fixed,size=10");
  EXPECT_EQ(simulate(*source, plan("lru", "0.7%,100%,1000,0.001%")).sizes,
            (std::vector<std::uint64_t>{7, 1000, 1}));
}

TEST(Simulator, ChargesBlocksAndOverheadButFetchesOnlyTheBody) {
  Options options{.block_size = 16, .object_overhead = 6};
  EXPECT_EQ(counts("abab", plan("lru", "32", options)), (Counts{4, 40, 2, 20}));
  options.object_overhead = 7;
  EXPECT_EQ(counts("abab", plan("lru", "63", options)), (Counts{4, 40, 4, 40}));
}

TEST(Simulator, NeverStoresAnObjectAboveTheLimit) {
  for (const char* policy : {"lru", "infinite", "pfoo-l"}) {
    EXPECT_EQ(counts("aBaB", plan(policy, "1000", {.max_object_size = 29})).misses, 3U) << policy;
  }
}

TEST(Simulator, TakesANewSizeForANewVersion) {
  const Results results = simulate(*letters("abAAab"), plan("lru,belady,infinite,pfoo-l", "30"));
  EXPECT_EQ(results.find("lru", 30)->total, (Counts{6, 100, 5, 70}));
  EXPECT_EQ(results.find("infinite", 30)->total, (Counts{6, 100, 4, 60}));
  EXPECT_EQ(results.find("pfoo-l", 30)->total.misses, 4U);
  EXPECT_EQ(results.trace.size_changes, 2U);
  EXPECT_EQ(results.trace.distinct_bytes, 40U);
  EXPECT_TRUE(results.notes().at(0).starts_with("2 requests were for an object whose size"));
  EXPECT_EQ(counts("aAa", plan("lru", "20")).misses, 3U) << "a version too large to store";
}

TEST(Simulator, RefusesSizesThatWouldOverflow) {
  const auto source = trace::from_memory({{{}, 1, UINT64_MAX}, {{}, 2, UINT64_MAX}});
  EXPECT_THROW(simulate(*source, plan("lru", "1%")), UserError);
}

TEST(Warmup, FillsTheCacheAndIsNotCounted) {
  for (const char* warmup : {"3req", "50%", "30ms", "21ms"}) {
    for (const char* policy : {"lru", "belady", "pfoo-l"}) {
      EXPECT_EQ(counts("abcabd", plan(policy, "30", {.warmup = parse_warmup(warmup)})),
                (Counts{3, 30, 1, 10}))
          << warmup << ' ' << policy;
    }
  }
  EXPECT_THROW(counts("abc", plan("lru", "30", {.warmup = parse_warmup("1h")})), UserError);
}

TEST(DelayedHits, WaitForTheRestOfTheFetch) {
  // The miss waits 3, the next two requests 2 and 1, and the fourth finds the object stored.
  const std::map<std::string, double> waits{{"3req", 6}, {"30ms", 60}, {"0.03s", 0.06}};
  for (const auto& [text, wait] : waits) {
    const FetchLatency latency = parse_fetch_latency(text);
    const Counts total = counts("aaaaa", plan("lru", "10", {.fetch_latency = latency}));
    EXPECT_EQ(total.misses, 1U);
    EXPECT_EQ(total.delayed_hits, 2U);
    EXPECT_EQ(total.hits(), 2U);
    EXPECT_NEAR(total.mean_latency(latency), wait / 5, 1e-12) << text;
  }
}

TEST(DelayedHits, EvictOnlyWhenTheObjectArrives) {
  const Options options = plan("lru", "10", {.fetch_latency = parse_fetch_latency("2req")});
  EXPECT_EQ(counts("aaba", options).hits(), 1U);
  EXPECT_EQ(counts("aabba", options).hits(), 0U);
}

TEST(DelayedHits, ShareAFetchThatCannotBeStoredButNotOneOfAnotherVersion) {
  const Options options{.fetch_latency = parse_fetch_latency("3req")};
  EXPECT_EQ(counts("aaaa", plan("lru", "5", options)), (Counts{4, 40, 2, 20, 2, 9}));
  EXPECT_EQ(counts("aAAAA", plan("lru", "50", options)), (Counts{5, 130, 2, 40, 2, 9}));
}

TEST(DelayedHits, OfOneRequestChangeNoCount) {
  const auto source = generated("zipf:requests=20000,objects=2000");
  Options options = plan("lru,scip,s3fifo,lhd,belady,belady-size,pfoo-l", "5%");
  const Results instant = simulate(*source, options);
  options.fetch_latency = parse_fetch_latency("1req");
  for (const auto& run : simulate(*source, options).runs) {
    const Counts& expected = instant.find(run.policy, run.cache_bytes)->total;
    EXPECT_EQ(run.total.miss_bytes, expected.miss_bytes) << run.policy;
    EXPECT_DOUBLE_EQ(run.total.mean_latency(*options.fetch_latency), expected.miss_ratio());
  }
}

TEST(PfooL, BuysTheCheapestHitsFirst) {
  // Of a budget of 10 x 7, the hits on c, b and a cost 10, 30 and 50.
  EXPECT_EQ(counts("abccbad", plan("pfoo-l", "10")), (Counts{7, 70, 5, 44}));
}

// The fewest misses, or missed bytes, of any way to run a cache over objects 0 to 4.
std::uint64_t optimum(const std::vector<trace::Request>& requests,
                      const std::array<std::uint64_t, 5>& sizes, std::uint64_t capacity,
                      bool in_bytes) {
  std::map<unsigned, std::uint64_t> cost_by_contents{{0, 0}};
  for (const trace::Request& request : requests) {
    std::map<unsigned, std::uint64_t> next;
    for (auto [contents, cost] : cost_by_contents) {
      const unsigned seen = contents | 1U << request.id;
      if (seen != contents) cost += in_bytes ? request.size : 1;
      for (unsigned kept = 0; kept <= seen; ++kept) {
        std::uint64_t bytes = 0;
        for (unsigned id = 0; id < sizes.size(); ++id) bytes += (kept >> id & 1) * sizes[id];
        if ((kept & ~seen) != 0 || bytes > capacity) continue;
        std::uint64_t& least = next.try_emplace(kept, cost).first->second;
        least = std::min(least, cost);
      }
    }
    cost_by_contents = next;
  }
  return std::ranges::min_element(cost_by_contents, {}, [](auto state) { return state.second; })
      ->second;
}

TEST(Bounds, HoldAgainstExhaustiveSearch) {
  policies::Random random(1);
  for (int round = 0; round < 100; ++round) {
    const bool one_size = round % 2 == 0;
    std::array<std::uint64_t, 5> sizes{};
    for (auto& size : sizes) size = one_size ? 5 : 1 + random.below(12);
    std::vector<trace::Request> requests(25);
    for (auto& request : requests) {
      request.id = random.below(sizes.size());
      request.size = sizes[request.id];
    }
    const Results results =
        simulate(*trace::from_memory(requests), plan("pfoo-l,belady:bypass=true", "10"));
    const std::uint64_t fewest = optimum(requests, sizes, 10, false);
    EXPECT_LE(results.runs[0].total.misses, fewest);
    EXPECT_LE(results.runs[0].total.miss_bytes, optimum(requests, sizes, 10, true));
    EXPECT_TRUE(!one_size || results.runs[1].total.misses == fewest);
  }
}

TEST(Bounds, PfooLIsUnderEveryPolicyWithWarmupBlocksAndLatency) {
  const auto source = generated("burst:requests=20000,objects=2000");
  for (const char* latency : {"0req", "200req"}) {
    const Options options{.fetch_latency = parse_fetch_latency(latency),
                          .warmup = {.percent = 30},
                          .block_size = 4096};
    const Results results =
        simulate(*source, plan("pfoo-l,lru,gdsf,belady:bypass=true,belady-size", "3%", options));
    const Counts& floor = results.runs.front().total;
    EXPECT_GT(floor.miss_ratio(), 0.1);
    for (const auto& run : results.runs) {
      EXPECT_LE(floor.misses, run.total.misses) << run.policy;
      EXPECT_LE(floor.miss_bytes, run.total.miss_bytes) << run.policy;
      EXPECT_LE(floor.seconds_waited, run.total.seconds_waited) << run.policy;
    }
  }
}

TEST(LruCurve, EqualsLruAtEveryPoint) {
  const auto source = generated("scan:requests=20000,objects=3000");
  Options options{.warmup = {.requests = 777},
                  .block_size = 512,
                  .max_object_size = 100 * kKiB,
                  .lru_curve = true};
  const Results curve = simulate(*source, options);
  EXPECT_TRUE(curve.runs.empty());
  ASSERT_GT(curve.lru_curve.size(), 50U);

  options.policies = {"lru", "infinite"};
  for (const auto& point : curve.lru_curve) options.sizes.push_back({.bytes = point.cache_bytes});
  const Results each = simulate(*source, options);
  for (const auto& point : curve.lru_curve) {
    EXPECT_EQ(point.total, each.find("lru", point.cache_bytes)->total) << point.cache_bytes;
  }
  EXPECT_EQ(curve.lru_curve.back().total, each.runs.back().total);
}

TEST(Simulator, GivesTheSameResultsOnAnyNumberOfThreads) {
  const auto source = generated("reversal:requests=100000,objects=5000");
  const auto printed = [&](unsigned threads, std::uint64_t seed) {
    const Options options{.seed = seed, .threads = threads};
    return print(simulate(*source, plan("scip,lhd,belady", "2%,9%", options)), Format::json);
  };
  EXPECT_EQ(printed(1, 1), printed(5, 1));
  EXPECT_NE(printed(1, 1), printed(1, 2));
}

TEST(Simulator, CutsTheTimelineIntoEqualPeriods) {
  for (const std::uint64_t requests : {1, 128, 129, 50'001}) {
    const auto source = generated(fmt::format("zipf:requests={},objects=500", requests + 9));
    const Results results = simulate(*source, plan("lru", "10%", {.warmup = {.requests = 9}}));
    const auto& timeline = results.runs.front().timeline;
    ASSERT_EQ(timeline.size(), results.periods.size());
    EXPECT_LE(timeline.size(), 128U);
    EXPECT_GE(timeline.size(), std::min<std::uint64_t>(requests, 64));
    Counts sum;
    for (std::size_t i = 0; i < timeline.size(); ++i) {
      EXPECT_EQ(results.periods[i].first_request, 9 + i * timeline.front().requests);
      sum += timeline[i];
    }
    EXPECT_EQ(sum, results.runs.front().total);
    EXPECT_EQ(sum.requests, requests);
  }
}

TEST(Sampling, ShrinksTheCacheWithTheTrace) {
  constexpr auto kWorkload = "zipf:requests=300000,objects=100000,alpha=0.5,sizes=uniform";
  const Results whole = simulate(*generated(kWorkload), plan("lru", "20%,300MiB"));
  const Results sample = simulate(*trace::sampled(generated(kWorkload), 0.1),
                                  plan("lru", "20%,300MiB", {.sample = 0.1}));
  EXPECT_NEAR(static_cast<double>(sample.sizes[0]) / static_cast<double>(whole.sizes[0]), 1, 0.05);
  for (const std::size_t i : {0, 1}) {
    EXPECT_NEAR(sample.runs[i].total.miss_ratio(), whole.runs[i].total.miss_ratio(), 0.02);
  }
}

TEST(Survey, EstimatesWhatItCannotHold) {
  std::vector<Event> events;
  trace::for_each_request(*generated("zipf:requests=150000,objects=1e6,alpha=0.6,sizes=pareto"),
                          [&](const trace::Request& r) { events.push_back({r.id, r.size}); });
  const auto facts = [&](std::size_t most_objects) {
    Survey survey(most_objects);
    survey.consume(events);
    TraceFacts facts;
    survey.describe(facts);
    return facts;
  };
  const TraceFacts exact = facts(1'000'000);
  const TraceFacts rough = facts(10'000);
  EXPECT_FALSE(exact.estimated);
  EXPECT_TRUE(rough.estimated);
  EXPECT_NEAR(static_cast<double>(rough.objects) / static_cast<double>(exact.objects), 1, 0.04);
  EXPECT_NEAR(static_cast<double>(rough.distinct_bytes) / static_cast<double>(exact.distinct_bytes),
              1, 0.03);
}

TEST(Results, ReferencesAreRunButNotPrinted) {
  const Results results = simulate(*generated("zipf:requests=5000,objects=500"),
                                   plan("arc", "5%", {.references = true}));
  for (const char* policy : {"lru", "belady", "pfoo-l"}) {
    ASSERT_NE(results.find(policy, results.sizes[0]), nullptr) << policy;
    EXPECT_EQ(print(results, Format::csv).find(policy), std::string::npos);
  }
  EXPECT_FALSE(results.lru_curve.empty());
}

TEST(Results, RecommendTheSmallestSizeWithMostOfTheBenefit) {
  Results results{.sizes = {3 * kGiB, kGiB, 2 * kGiB}};
  const auto add = [&](const char* policy, std::uint64_t gib, std::uint64_t missed) {
    results.runs.push_back({.policy = policy,
                            .kind = policies::find_policy(policy).kind,
                            .cache_bytes = gib * kGiB,
                            .total = {100, 100 * kGiB, 100 - missed, missed * kGiB}});
  };
  add("lru", 1, 70);
  add("lru", 2, 50);
  add("lru", 3, 36);
  EXPECT_EQ(results.verdict(), "");
  add("arc", 2, 40);
  add("belady", 1, 1);
  EXPECT_EQ(results.verdict(),
            "With a cache of 2 GiB, arc causes 20.0% less origin traffic than LRU, saving 10 GiB "
            "of 50 GiB.");
  results.options.objective = policies::Objective::requests;
  EXPECT_EQ(results.verdict(),
            "With a cache of 1 GiB, none of these policies saves origin traffic against LRU.");
}

TEST(Progress, IsReportedWithTheTimeLeft) {
  std::vector<Progress> seen;
  Options options = plan("lru", "1%");
  options.on_progress = [&](const Progress& progress) { seen.push_back(progress); };
  simulate(*generated("zipf:requests=131072,objects=100"), options);
  ASSERT_EQ(seen.size(), 8U);
  EXPECT_EQ(seen[0].stage, "Reading");
  EXPECT_EQ(seen[0].share, 0.25);
  EXPECT_EQ(seen[5].stage, "Simulating");
  EXPECT_EQ(seen[5].share, 0.5);
  EXPECT_EQ(seen[5].requests, 65536U);
}

}  // namespace
}  // namespace larder::sim
