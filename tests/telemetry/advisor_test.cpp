#include "server/telemetry/advisor/advisor.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <random>
#include <set>
#include <thread>

#include "base/hash.hpp"
#include "base/units.hpp"
#include "lab/sim/simulator.hpp"
#include "server/telemetry/advisor/cpu_budget.hpp"
#include "server/telemetry/advisor/feed.hpp"
#include "server/telemetry/advisor/study.hpp"

namespace larder::advisor {
namespace {

using namespace std::chrono_literals;
using Trace = std::vector<trace::Request>;

// Popularity falls as a power of the rank, and sizes run from 1 KiB to 1 MiB.
Trace skewed_trace(std::size_t requests, double objects) {
  std::mt19937_64 random(7);
  Trace trace;
  while (trace.size() < requests) {
    const double draw = static_cast<double>(random() >> 11) * 0x1p-53;
    const std::uint64_t id = hash64(static_cast<std::uint64_t>(objects * std::pow(draw, 3)));
    trace.push_back({Time(1s * trace.size()), id, kKiB << (hash64(id) % 11)});
  }
  return trace;
}

Request request_for(std::uint64_t object, std::uint64_t size = 100, bool missed = false) {
  return {.id = hash64(object), .cost = size, .bytes = size, .missed = missed};
}

void feed(Study& study, const Request& request) {
  Totals totals;
  totals.count(request);
  study.observe(request);
  study.account(totals);
}

// The real cache is one that never evicts.
void feed(Study& study, const Trace& trace) {
  std::set<std::uint64_t> seen;
  for (const auto& [time, id, size] : trace) {
    feed(study, Request{time, id, size, size, seen.insert(id).second});
  }
}

void expect_as_simulated(const Advice& advice, const Trace& trace, double tolerance) {
  const auto source = trace::from_memory(trace);
  std::vector<Estimate> estimates = advice.overall.policies;
  estimates.insert(estimates.end(), advice.overall.sizes.begin(), advice.overall.sizes.end());
  ASSERT_EQ(estimates.size(), 10U);
  for (const Estimate& estimate : estimates) {
    SCOPED_TRACE(estimate.policy + " at " + std::to_string(estimate.scale));
    const auto bytes =
        static_cast<std::uint64_t>(estimate.scale * static_cast<double>(advice.capacity));
    const sim::Options options{.policies = {estimate.policy}, .sizes = {{bytes}}, .threads = 1};
    const sim::Counts truth = sim::simulate(*source, options).runs.front().total;
    EXPECT_NEAR(estimate.misses.value, truth.miss_ratio(), tolerance);
    EXPECT_NEAR(estimate.byte_misses.value, truth.byte_miss_ratio(), tolerance);
  }
}

TEST(Study, EqualsTheSimulatorWhileEveryObjectFitsTheTable) {
  const Trace trace = skewed_trace(20'000, 3000);
  Study study({.policy = "s3fifo", .capacity = 32 * kMiB});
  feed(study, trace);
  const Advice advice = study.advice();
  EXPECT_TRUE(advice.overall.sufficient());
  EXPECT_EQ(advice.overall.margin, 0);
  EXPECT_EQ(advice.overall.sizes.front().policy, "s3fifo");
  expect_as_simulated(advice, trace, 1e-12);

  const auto& policies = advice.overall.policies;
  const double gain = policies[0].byte_misses.value - policies[2].byte_misses.value;
  EXPECT_GT(gain, 0);
  EXPECT_NEAR(advice.overall.bytes_saved, gain * advice.overall.real.asked.bytes, 1);
}

TEST(Study, NarrowsItsSampleToFitTheTableAndStaysClose) {
  const Trace trace = skewed_trace(400'000, 300'000);
  Study study({.policy = "lru", .capacity = 4 * kGiB});
  feed(study, trace);
  const Advice advice = study.advice();
  EXPECT_LT(study.rule().least_chance, 1);
  EXPECT_LE(advice.sampled_objects, ShadowSet::kMostObjects);
  EXPECT_EQ(advice.overall.doubt, "");
  EXPECT_GT(advice.overall.margin, 0);
  EXPECT_EQ(advice.overall.bytes_saved, 0);
  expect_as_simulated(advice, trace, kTolerance);
}

TEST(Study, DoubtsASampleOfFewRequestsOrFewObjects) {
  Study study({.capacity = 32 * kMiB});
  feed(study, request_for(1));
  EXPECT_EQ(study.advice().overall.doubt, "too few requests in the sample");

  const Trace trace = skewed_trace(60'000, 3000);
  feed(study, trace);
  EXPECT_TRUE(study.advice().overall.sufficient());
  const std::uint64_t objects = study.advice().sampled_objects;
  for (int i = 0; i < 8; ++i) study.thin();
  EXPECT_LT(study.advice().sampled_objects, objects / 4);
  feed(study, trace);
  EXPECT_EQ(study.advice().overall.doubt, "too few objects in the sample for this traffic");
}

TEST(Study, DoubtsASampleThatCouldHideAnObjectWithManyMisses) {
  Study study({.capacity = kMiB});
  study.thin();
  std::uint64_t hidden = 0;
  while (study.rule().takes(hash64(hidden), 100)) ++hidden;
  // Large objects, all in the sample, flush the smaller shadows between requests for the small one.
  for (int i = 0; i < 20'000; ++i) {
    feed(study, request_for(1000 + i, 200 * kKiB, true));
    if (i % 4 == 0) feed(study, request_for(hidden));
  }
  EXPECT_EQ(study.advice().overall.doubt, "too few objects in the sample for this traffic");
}

TEST(Study, ComparesLruWithTheRealCacheWhenNoShadowRunsItsPolicy) {
  Study study({.policy = "forecast", .capacity = 200});
  // A loop of three objects in room for two: LRU misses all nine, and the real cache five.
  for (int i = 0; i < 9; ++i) feed(study, request_for(i % 3, 100, i < 5));
  const Findings findings = study.advice().overall;
  EXPECT_DOUBLE_EQ(findings.bytes_saved, 400);
  EXPECT_EQ(findings.sizes[3].policy, "lru");
  EXPECT_DOUBLE_EQ(findings.sizes[3].misses.value, 3.0 / 9);
}

TEST(Study, CountsNothingUntilTheShadowsHoldAsMuchAsTheStoreDid) {
  Study study({.policy = "forecast", .capacity = 1000, .used = 500});
  for (int i = 0; i < 4; ++i) feed(study, request_for(i));
  EXPECT_TRUE(study.advice().overall.doubt.starts_with("the shadows are still catching up"));
  EXPECT_EQ(study.advice().overall.bytes_saved, 0);
  for (int i = 4; i < 10; ++i) feed(study, request_for(i % 5));
  const Findings findings = study.advice().overall;
  EXPECT_EQ(findings.real.asked.requests, 5);
  EXPECT_EQ(findings.policies.front().misses.value, 0);
}

TEST(Study, RecentFindingsForgetOldTraffic) {
  Study study({.capacity = 1000});
  for (int i = 0; i < 350'000; ++i) {
    Request request = request_for(i < 100'000 ? i : 0);
    request.time = Time(1s * i);
    feed(study, request);
  }
  const Advice advice = study.advice();
  EXPECT_EQ(advice.recent.real.asked.requests, 150'000);
  EXPECT_EQ(advice.recent.policies.front().misses.value, 0);
  EXPECT_DOUBLE_EQ(advice.overall.policies.front().misses.value, 100'001.0 / 350'000);
}

TEST(Advisor, AFullTapDropsTheSampleButKeepsTheTotalsAndSaysSo) {
  Advisor advisor;
  Tap& tap = advisor.add_tap();
  // Nothing reads the tap before there is a subject.
  for (std::size_t i = 0; i < 2 * Tap::kCapacity; ++i) tap.record(request_for(i % 50));
  advisor.watch({.capacity = kMiB});
  advisor.catch_up();
  const Findings findings = advisor.advice().overall;
  EXPECT_EQ(findings.real.asked.requests, 2 * Tap::kCapacity);
  EXPECT_EQ(findings.sampled_requests, Tap::kCapacity);
  EXPECT_TRUE(findings.doubt.starts_with("the shadows fell behind"));
}

TEST(Advisor, GathersEveryThreadAndBeginsAgainOnlyForAnotherPolicy) {
  Advisor advisor;
  advisor.watch({.policy = "arc", .capacity = kMiB});
  {
    std::vector<std::jthread> threads;
    threads.reserve(3);
    for (int thread = 0; thread < 3; ++thread) {
      threads.emplace_back([&tap = advisor.add_tap()] {
        for (int i = 0; i < 10'000; ++i) tap.record(request_for(i % 300));
      });
    }
    advisor.catch_up();
  }
  advisor.catch_up();
  advisor.watch({.policy = "arc", .capacity = kMiB, .used = 30'000});
  EXPECT_EQ(advisor.advice().overall.sampled_requests, 30'000);
  EXPECT_DOUBLE_EQ(advisor.advice().overall.policies.front().misses.value, 0.01);

  advisor.watch({.policy = "sieve", .capacity = kMiB});
  EXPECT_EQ(advisor.advice().overall.sampled_requests, 0);
  EXPECT_EQ(advisor.advice().overall.sizes.front().policy, "sieve");
}

TEST(CpuBudget, IsExceededByALargeShareOfABusyProcess) {
  CpuBudget budget;
  EXPECT_FALSE(budget.is_exceeded({0, 0, 0}));
  EXPECT_FALSE(budget.is_exceeded({1, 1, 0.1})) << "too soon to tell";
  EXPECT_FALSE(budget.is_exceeded({10, 10, 0.2}));
  EXPECT_TRUE(budget.is_exceeded({20, 20, 0.5}));
  EXPECT_FALSE(budget.is_exceeded({30, 20.01, 0.505})) << "idle";
}

TEST(Reports, OnlyWhatACacheCouldHaveServedReachesTheAdvisor) {
  using enum telemetry::Outcome;
  const auto told = [](telemetry::Outcome outcome, std::string_view reason = "") {
    return from_report(
        {.key = "k", .status = 200, .outcome = outcome, .reason = reason, .object_bytes = 4000});
  };
  EXPECT_FALSE(told(bypass, "rule"));
  EXPECT_FALSE(told(error));
  EXPECT_FALSE(told(miss, "no-store"));
  EXPECT_FALSE(told(miss, "too_large"));
  EXPECT_FALSE(from_report({.key = "k", .outcome = miss})) << "no size";
  EXPECT_TRUE(told(miss, "policy").value().missed);
  EXPECT_FALSE(told(collapsed).value().missed);
  EXPECT_FALSE(told(stale, "origin-error").value().missed);
  EXPECT_EQ(told(hit).value().id, told(miss).value().id);
  EXPECT_EQ(told(hit).value().cost, 8192U);

  const auto range = from_report(
      {.key = "k", .status = 206, .outcome = hit, .body_bytes = 10, .object_bytes = 9000});
  EXPECT_EQ(range.value().bytes, 9000U);
  EXPECT_EQ(range.value().unasked, 8990U);
  EXPECT_NE(range.value().id, told(hit).value().id);
}

}  // namespace
}  // namespace larder::advisor
