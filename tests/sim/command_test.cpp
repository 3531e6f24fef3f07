// `larder sim` as its users run it.

#include <gtest/gtest.h>

#include <boost/json/parse.hpp>
#include <map>

#include "policies/registry.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/process.hpp"

namespace larder::test {
namespace {

constexpr std::string_view kTrace = "0 1 100\n1 2 300\n2 1 100\n3 1 100\n";

Finished sim(std::vector<std::string> words, std::string_view input = kTrace) {
  words.insert(words.begin(), "sim");
  return run_larder(std::move(words), input);
}

boost::json::array json(std::vector<std::string> words, std::string_view input = kTrace) {
  words.insert(words.end(), {"--format", "json"});
  const Finished finished = sim(std::move(words), input);
  EXPECT_EQ(finished.exit_code, 0) << finished.err;
  return boost::json::parse(finished.out).as_array();
}

double number(const boost::json::value& row, const char* name) {
  return row.at(name).to_number<double>();
}

TEST(SimCommand, PrintsAnObjectForEachPolicyAndSize) {
  const auto rows = json({"-", "--policy", "lru, belady", "--size", "100%", "--size", "300"});
  ASSERT_EQ(rows.size(), 4U);
  EXPECT_EQ(rows[0].at("policy").as_string(), "lru");
  EXPECT_EQ(number(rows[0], "cache_bytes"), 400);
  EXPECT_EQ(number(rows[0], "requests"), 4);
  EXPECT_EQ(number(rows[0], "miss_ratio"), 0.5);
  EXPECT_EQ(number(rows[0], "byte_miss_ratio"), 400.0 / 600);
  EXPECT_FALSE(rows[0].as_object().contains("mean_latency"));
  EXPECT_EQ(number(rows[1], "miss_ratio"), 0.75);
}

TEST(SimCommand, ComparesClustersWithOneCacheInEveryFormat) {
  const std::vector<std::string> words{"-", "--size", "2K", "--nodes", "2"};
  const auto rows = json(words);
  ASSERT_EQ(rows.size(), 3U);
  EXPECT_EQ(rows[0].at("dispatch").as_string(), "single");
  EXPECT_EQ(rows[1].at("dispatch").as_string(), "static");
  EXPECT_EQ(rows[2].at("dispatch").as_string(), "adaptive");
  EXPECT_EQ(number(rows[2], "nodes"), 2);
  EXPECT_EQ(number(rows[2], "miss_ratio"), 0.5);
  EXPECT_NE(sim(words).out.find("imbalance  moves"), std::string::npos);
  EXPECT_NE(sim({"-", "--nodes", "2", "--format", "csv"}).out.find(",nodes,dispatch,imbalance,"),
            std::string::npos);
  EXPECT_FALSE(json({"-", "--policy", "lru"}).at(0).as_object().contains("nodes"));
}

TEST(SimCommand, GivesLatencyInTheUnitOfTheFlag) {
  const auto rows = json({"-", "--policy", "lru", "--size", "1K", "--fetch-latency", "2500ms"});
  EXPECT_EQ(number(rows.at(0), "mean_latency"), (2500 + 2500 + 500) / 4.0);
  EXPECT_EQ(number(rows.at(0), "delayed_hits"), 1);
  EXPECT_EQ(number(rows.at(0), "hits"), 1);
}

TEST(SimCommand, PrintsCsv) {
  EXPECT_EQ(sim({"-", "--policy", "lru", "--size", "300", "--format", "csv"}).out,
            "policy,cache_bytes,requests,miss_ratio,byte_miss_ratio,hits,misses,bytes,miss_bytes,"
            "size_changes,evictions,bytes_written,objects,policy_memory\n"
            "lru,300,4,0.75,0.8333333333333334,1,3,600,500,0,2,500,1,0\n");
}

TEST(SimCommand, NeedsNoFlagsAndEndsWithTheSaving) {
  const Finished finished = sim({"generate:scan:requests=20000,objects=2000"});
  ASSERT_EQ(finished.exit_code, 0) << finished.err;
  for (const char* text : {"\nlru ", "\nscip ", "\npfoo-l (bound) "}) {
    EXPECT_NE(finished.out.find(text), std::string::npos) << finished.out;
  }
  const std::string last = finished.out.substr(finished.out.rfind("\n\n") + 2);
  EXPECT_TRUE(last.starts_with("With a cache of ")) << last;
  EXPECT_NE(last.find("% less origin traffic than LRU"), std::string::npos) << last;
}

TEST(SimCommand, RunsEverythingInTheRegistry) {
  const std::string trace = "generate:zipf:requests=300,objects=40,sizes=fixed";
  std::vector<std::string> words{trace, "--size", "25%", "--fetch-latency", "3req"};
  for (const auto& policy : policies::all_policies()) {
    if (policy.name != "hro") words.insert(words.end(), {"--policy", std::string(policy.name)});
  }
  auto rows = json(words);
  // This one refuses a fetch latency.
  rows.push_back(json({trace, "--size", "25%", "--policy", "hro"}).at(0));
  ASSERT_EQ(rows.size(), policies::all_policies().size());
  for (const auto& row : rows) {
    SCOPED_TRACE(row.at("policy").as_string().c_str());
    EXPECT_EQ(number(row, "requests"), 300);
    EXPECT_GT(number(row, "miss_ratio"), 0.1);
    EXPECT_LT(number(row, "miss_ratio"), 0.9);
  }
}

TEST(SimCommand, SaysWhenAnIdComesWithTwoSizes) {
  const Finished finished = sim({"-", "--policy", "lru", "--size", "1K"}, "0 1 100\n1 1 200\n");
  EXPECT_TRUE(finished.err.starts_with("1 request was for an object whose size had changed"));
}

TEST(SimCommand, NamesTheCauseOfAMistakeBeforeReadingTheTrace) {
  const std::map<std::pair<std::string, std::string>, std::string> mistakes{
      {{"--policy", "lur"}, "unknown policy 'lur'"},
      {{"--policy", "lru,,fifo"}, "--policy: 'lru,,fifo' has an empty item"},
      {{"--policy", "pfoo-l:k=1"}, "takes no parameters"},
      {{"--size", "0"}, "--size: a cache of '0' holds nothing"},
      {{"--size", "nan%"}, "--size: 'nan%' is not a percentage"},
      {{"--size", "10GiBs"}, "--size: '10GiBs' is not a size"},
      {{"--size", "0.1"}, "--size: '0.1' is not a size"},
      {{"--size", "64,000"}, "commas separate sizes"},
      {{"--objective", "latency"}, "needs --fetch-latency"},
      {{"--fetch-latency", "100"}, "such as 100ms"},
      {{"--fetch-latency", "1.5req"}, "such as 500req"},
      {{"--warmup", "100%"}, "below 100%"},
      {{"--sample", "2"}, "--sample: '2' is not a share"},
      {{"--block-size", "0"}, "--block-size: a block holds"},
      {{"--format", "jsno"}, "did you mean 'json'?"},
      {{"--seed", "1"}, "no-such-trace"},
  };
  for (const auto& [flag, cause] : mistakes) {
    const Finished finished = sim({"no-such-trace", flag.first, flag.second});
    EXPECT_EQ(finished.exit_code, 1) << flag.second;
    EXPECT_EQ(finished.out, "");
    EXPECT_NE(finished.err.find(cause), std::string::npos) << finished.err;
  }
}

TEST(SimCommand, PrintsNoFiguresForATraceThatBreaksOffLate) {
  std::string trace;
  for (int i = 0; i < 100'000; ++i) trace += "0 1 100\n";
  const Finished finished = sim({"-", "--policy", "lru,fifo", "--size", "1K", "--threads", "3"},
                                trace + "0 1 x\n0 1 1\n");
  EXPECT_EQ(finished.exit_code, 1);
  EXPECT_EQ(finished.out, "");
  EXPECT_NE(finished.err.find(":100001"), std::string::npos) << finished.err;
}

TEST(SimCommand, ScipSavesATenthOfLrusBytesOnARealTrace) {
  const auto trace = real_trace("cran-cdn-2014.tr.zst");
  if (!trace) GTEST_SKIP() << "cran-cdn-2014.tr.zst is absent: set LARDER_TRACES";
  const auto rows = json({trace->string(), "--policy", "lru,scip", "--size", "1%,10%"});
  ASSERT_EQ(rows.size(), 4U);
  for (const std::size_t size : {0, 1}) {
    EXPECT_LE(number(rows[2 + size], "miss_bytes"), 0.9 * number(rows[size], "miss_bytes"));
  }
}

}  // namespace
}  // namespace larder::test
