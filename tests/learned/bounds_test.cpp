#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <map>

#include "base/error.hpp"
#include "policies/random.hpp"
#include "tests/learned/workloads.hpp"

namespace larder::sim {
namespace {

using test::gauge;
using test::generated;
using test::runs_of;

// Each letter is an object of size 1, and a second passes for each.
std::unique_ptr<trace::Source> spelled(std::string_view letters) {
  std::vector<trace::Request> requests;
  for (const char letter : letters) {
    requests.push_back({Time(std::chrono::seconds(requests.size())), std::uint64_t(letter), 1});
  }
  return trace::from_memory(requests);
}

Options with_latency(std::string_view latency) {
  return {.fetch_latency = parse_fetch_latency(latency)};
}

// Tries every set of objects to keep before every request. It knows nothing of flows.
struct ExhaustiveSearch {
  static constexpr std::size_t kObjects = 4;
  using Dues = std::array<int, kObjects>;  // When each fetch ends, or zero.

  int least_wait(std::size_t position = 0, unsigned held = 0, Dues dues = {}) {
    if (position == requests.size()) return 0;
    const std::tuple state(position, held, dues);
    if (const auto found = known.find(state); found != known.end()) return found->second;

    const auto now = static_cast<int>(to_seconds(requests[position].time.time_since_epoch()));
    for (std::size_t object = 0; object < kObjects; ++object) {
      if (dues[object] == 0 || dues[object] > now) continue;
      dues[object] = 0;
      held |= 1U << object;
    }
    const std::uint64_t wanted = requests[position].id;
    int least = INT32_MAX;
    for (unsigned kept = 0; kept < 1U << kObjects; ++kept) {
      if ((kept & ~held) != 0 || room_for(kept) > capacity) continue;
      Dues next = dues;
      const bool hit = (kept >> wanted & 1) != 0;
      if (!hit && next[wanted] == 0) next[wanted] = now + fetch_seconds;
      const int wait = hit || position < warmup ? 0 : next[wanted] - now;
      least = std::min(least, wait + least_wait(position + 1, kept, next));
    }
    return known[state] = least;
  }

  std::uint64_t room_for(unsigned set) const {
    std::uint64_t room = 0;
    for (std::size_t object = 0; object < kObjects; ++object) {
      room += (set >> object & 1) * sizes[object];
    }
    return room;
  }

  std::array<std::uint64_t, kObjects> sizes{};
  std::vector<trace::Request> requests;
  std::uint64_t capacity = 0;
  int fetch_seconds = 0;
  std::size_t warmup = 0;
  std::map<std::tuple<std::size_t, unsigned, Dues>, int> known;
};

ExhaustiveSearch tiny_case(policies::Random& random, bool equal_sizes) {
  ExhaustiveSearch search{.capacity = 1 + random.below(equal_sizes ? 2 : 5),
                          .fetch_seconds = 1 + static_cast<int>(random.below(6)),
                          .warmup = random.below(2) * 3};
  for (std::uint64_t& size : search.sizes) size = equal_sizes ? 1 : 1 + random.below(3);
  Time time;
  for (int i = 0; i < 18; ++i) {
    const std::uint64_t id = random.below(search.sizes.size());
    time += std::chrono::seconds(random.below(3));
    search.requests.push_back({time, id, search.sizes[id]});
  }
  return search;
}

TEST(Belatedly, BracketsTheOptimumOfTinyTracesAndMostlyFindsIt) {
  constexpr int kCases = 150;
  policies::Random random(1);
  for (const bool equal_sizes : {true, false}) {
    int floor_reached = 0;
    int optimum_found = 0;
    int better_than_belady_ad = 0;
    for (int i = 0; i < kCases; ++i) {
      ExhaustiveSearch search = tiny_case(random, equal_sizes);
      Options options = with_latency(std::to_string(search.fetch_seconds) + "s");
      options.warmup.requests = search.warmup;
      const auto runs = runs_of(*trace::from_memory(search.requests),
                                "belatedly,belatedly:schedule=true,belady-ad,lru",
                                std::to_string(search.capacity), options);
      const auto waited = [&](std::size_t run) { return runs[run].total.seconds_waited; };
      const double optimum = search.least_wait();
      ASSERT_LE(waited(0), optimum + 1e-6) << i;
      ASSERT_GE(waited(1), optimum) << i;
      ASSERT_GE(waited(2), waited(1)) << i;
      ASSERT_GE(waited(3), optimum) << i;
      ASSERT_LE(runs[0].total.hits(), runs[0].total.requests) << i;
      floor_reached += waited(0) > optimum - 1e-6 ? 1 : 0;
      optimum_found += waited(1) == optimum ? 1 : 0;
      better_than_belady_ad += waited(1) < waited(2) ? 1 : 0;
    }
    EXPECT_GE(floor_reached, kCases * (equal_sizes ? 0.95 : 0.5));
    EXPECT_GE(optimum_found, kCases * (equal_sizes ? 0.98 : 0.9));
    EXPECT_GE(better_than_belady_ad, kCases / 10);
  }
}

TEST(Belatedly, ReportsBothEndsInTheLatencysUnit) {
  const auto runs = runs_of(*spelled("abcdabcdaabbab"), "belatedly,belatedly:schedule=true", "1",
                            with_latency("3000ms"));
  const FetchLatency latency = parse_fetch_latency("3000ms");
  for (const sim::Run& run : runs) {
    EXPECT_DOUBLE_EQ(gauge(run.gauges, "latency_floor"), runs[0].total.mean_latency(latency));
    EXPECT_DOUBLE_EQ(gauge(run.gauges, "latency_of_schedule"), runs[1].total.mean_latency(latency));
  }
  EXPECT_GT(runs[0].total.mean_latency(latency), 1000);
}

TEST(LatencyBounds, LieUnderEveryPolicy) {
  const auto runs = runs_of(*generated("burst:requests=2000,objects=400,period=100,share=0.4"),
                            "belatedly,belatedly:schedule=true,belady-ad,belady,belady-size,lru,"
                            "lru-mad,lhd-mad,gdsf",
                            "5%", with_latency("40req"));
  for (std::size_t i = 1; i < runs.size(); ++i) {
    EXPECT_LT(runs[std::min<std::size_t>(i - 1, 2)].total.seconds_waited,
              runs[i].total.seconds_waited)
        << runs[i].policy;
  }
  EXPECT_LT(runs[1].total.seconds_waited, 1.02 * runs[0].total.seconds_waited);
}

TEST(LatencyBounds, AgreeWithTheSimulatorWhenThereIsRoomForAll) {
  std::vector<trace::Request> requests =
      trace::read_all(*generated("zipf:requests=600,objects=50"));
  for (std::size_t i = 0; i < requests.size(); i += 37) ++requests[i].size;
  const auto runs =
      runs_of(*trace::from_memory(requests), "infinite,belady-ad", "1GiB", with_latency("20req"));
  EXPECT_EQ(runs[1].total, runs[0].total);
  EXPECT_GT(runs[0].total.delayed_hits, 0);
}

// `a` comes back first, but `b` comes back three times in a row.
TEST(BeladyAd, KeepsTheBurstThatBeladyLoses) {
  const auto runs =
      runs_of(*spelled("ab...abbb"), "belady:bypass=true,belady-ad", "1", with_latency("3req"));
  EXPECT_EQ(runs[0].total.seconds_waited, 3 + 3 + 6 + 0 + 6);
  EXPECT_EQ(runs[1].total.seconds_waited, 3 + 3 + 6 + 3 + 0);
}

TEST(Hro, HitsTheMostRequestedOfEachWindowButNoFirstRequest) {
  // Windows of four objects: "aabacd" holds `a`, and "bbbbae" holds `b`.
  const auto runs = runs_of(*spelled("aabacdbbbbae"), "hro,hro:window=100", "1");
  EXPECT_EQ(runs[0].total.hits(), 2 + 4);
  EXPECT_EQ(runs[0].total.miss_bytes, 6);
  EXPECT_EQ(runs[1].total.hits(), 4);
}

TEST(Hro, LiesUnderOnlinePoliciesWhenRequestsAreIndependent) {
  const auto runs =
      runs_of(*generated("zipf:requests=30000,objects=2000"), "hro,lru,gdsf,lfuda,s3fifo", "5%");
  for (std::size_t i = 1; i < runs.size(); ++i) {
    EXPECT_LT(runs[0].total.misses, runs[i].total.misses);
    EXPECT_LT(runs[0].total.miss_bytes, runs[i].total.miss_bytes);
  }
}

TEST(Bounds, SayWhatTheyNeed) {
  const auto complaint = [](std::string_view policy, const Options& options) -> std::string {
    try {
      runs_of(*spelled("abcabc"), policy, "1", options);
    } catch (const UserError& error) {
      return error.what();
    }
    return "";
  };
  EXPECT_TRUE(complaint("belady-ad", {}).starts_with("belady-ad needs a --fetch-latency"));
  EXPECT_TRUE(complaint("hro", with_latency("1s")).starts_with("hro knows nothing of delayed"));
  EXPECT_TRUE(
      complaint("belatedly:limit=5", with_latency("1s")).starts_with("belatedly takes at most 5 "));
  EXPECT_EQ(complaint("belatedly:limit=6", with_latency("1s")), "");
}

}  // namespace
}  // namespace larder::sim
