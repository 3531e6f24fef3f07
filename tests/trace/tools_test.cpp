#include <gtest/gtest.h>

#include <cstring>
#include <fstream>

#include "base/error.hpp"
#include "lab/stats/stats.hpp"
#include "lab/trace/files.hpp"
#include "lab/trace/generator.hpp"
#include "lab/trace/text.hpp"
#include "lab/trace/writer.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/process.hpp"

namespace larder::trace {
namespace {

using test::run_larder;
using Requests = std::vector<Request>;

Requests generated(std::string_view workload) {
  return read_all(*generate(parse_workload(workload)));
}

std::map<std::uint64_t, int> counts(std::span<const Request> requests) {
  std::map<std::uint64_t, int> by_id;
  for (const Request& request : requests) ++by_id[request.id];
  return by_id;
}

// A letter for each request; a capital is the same object at size 2.
std::unique_ptr<Source> spelled(std::string_view letters) {
  Requests requests;
  for (const char c : letters) {
    requests.push_back({.id = std::uint64_t(to_lower(c)), .size = c == to_lower(c) ? 1U : 2U});
  }
  return from_memory(std::move(requests));
}

void write(const Source& source, const std::string& path, const WriteOptions& options) {
  Output output(path);
  write_trace(source, options, output);
  output.commit();
}

TEST(Generator, FollowsZipfsLawAndItsSeed) {
  const Requests requests = generated("zipf:requests=1e5,objects=4,alpha=1");
  for (const auto& [id, count] : counts(requests)) {
    EXPECT_NEAR(count, 48'000.0 / static_cast<double>(id + 1), 600) << id;
  }
  EXPECT_EQ(generated("zipf:requests=100"), generated("zipf:requests=100"));
  EXPECT_NE(generated("zipf:requests=100"), generated("zipf:requests=100,seed=2"));
}

TEST(Generator, EachPatternDoesWhatItSays) {
  const auto halves = [](const std::string& pattern) {
    const Requests all = generated(pattern + ":requests=20000,objects=100,period=10000");
    return std::pair(counts(std::span(all).first(10'000)), counts(std::span(all).last(10'000)));
  };
  EXPECT_EQ(halves("scan").first.size(), 100 + 2000);
  EXPECT_EQ(halves("scan").second.count(100), 0);
  EXPECT_EQ(halves("loop").first.at(42), 100);
  EXPECT_NEAR(halves("burst").first.at(100), 2000.0 / 16, 40);
  EXPECT_EQ(halves("burst").second.count(100), 0);
  const auto [before, after] = halves("reversal");
  EXPECT_GT(before.at(0), 20 * before.at(99));
  EXPECT_GT(after.at(99), 20 * after.at(0));
  EXPECT_GT(halves("shift").second.at(0), halves("shift").first.at(0) * 1.3);
}

TEST(Generator, SizesHaveTheirMedianAndStay) {
  for (const std::string kind : {"fixed", "uniform", "lognormal", "pareto"}) {
    const auto source =
        generate(parse_workload("loop:requests=2e4,objects=1e4,size=1000,sizes=" + kind));
    const stats::Stats stats = stats::measure(*source);
    EXPECT_NEAR(stats.median_size, 1000, 70) << kind;
    EXPECT_EQ(stats.size_changes, 0);
  }
  for (const char* wrong :
       {"zpif", "zipf:objects=0", "zipf:alpha", "zipf:alhpa=1", "zipf:size=2GiB"}) {
    EXPECT_THROW(parse_workload(wrong), UserError) << wrong;
  }
}

TEST(Sources, ASampleKeepsAllOfAnObjectsRequests) {
  const Workload workload{.requests = 30'000, .objects = 5000, .alpha = 0.5};
  const auto whole = counts(read_all(*generate(workload)));
  const auto part = counts(read_all(*sampled(generate(workload), 0.1)));
  EXPECT_NEAR(ratio(part.size(), whole.size()), 0.1, 0.02);
  for (const auto& [id, count] : part) EXPECT_EQ(count, whole.at(id));
}

TEST(Sources, LargestSizesAndLimits) {
  EXPECT_EQ(read_all(*at_largest_sizes(spelled("abAa"))), read_all(*spelled("AbAA")));
  EXPECT_EQ(read_all(*limited(spelled("abc"), 2)), read_all(*spelled("ab")));
}

TEST(Sources, EveryPassIsTheSameWhileALogGrowsAndRotates) {
  const test::TempDir dir;
  const auto path = dir.write("log", "1 1 1\n");
  const auto source = open_files({path});
  std::ofstream(path, std::ios::app) << "2 2 2\n";
  std::filesystem::rename(path, dir.path() / "log.1");
  EXPECT_EQ(read_all(*source).size(), 1);
  std::filesystem::resize_file(dir.path() / "log.1", 0);
  EXPECT_THROW(read_all(*source), UserError);
}

TEST(Writer, EveryFormatReadsBackTheSame) {
  const test::TempDir dir;
  for (const auto format : {OutputFormat::lrb, OutputFormat::csv, OutputFormat::oracle_general}) {
    const auto source =
        generate({.requests = 20'000, .rate = format == OutputFormat::csv ? 7.0 : 1});
    for (const char* name : {"plain", "a.gz", "a.zst"}) {
      write(*source, dir.path() / name, {format});
      EXPECT_TRUE(read_all(*open_files({dir.path() / name})) == read_all(*source)) << name;
    }
  }
}

TEST(Writer, OracleGeneralCountsNextRequestsFromOne) {
  const test::TempDir dir;
  write(*spelled("abaa"), dir.path() / "o", {OutputFormat::oracle_general, true});
  const std::string bytes = test::read_file(dir.path() / "o");
  ASSERT_EQ(bytes.size(), 4 * 24);
  std::vector<std::int64_t> fields;
  for (std::size_t at = 0; at < bytes.size(); at += 24) {
    std::memcpy(&fields.emplace_back(), bytes.data() + at + 4, 8);
    std::memcpy(&fields.emplace_back(), bytes.data() + at + 16, 8);
  }
  EXPECT_EQ(fields, (std::vector<std::int64_t>{0, 3, 1, -1, 0, 4, 0, -1}));
  EXPECT_THROW(read_all(*open_files({dir.write("cut", bytes.substr(0, 90))})), UserError);
}

TEST(Writer, AFailureLeavesTheOldFileAndNoOther) {
  const test::TempDir dir;
  const auto path = dir.write("out", "precious");
  Requests requests(10'000);
  requests.back().size = 5 * kGiB;
  EXPECT_THROW(write(*from_memory(requests), path, {OutputFormat::oracle_general}), UserError);
  EXPECT_EQ(test::read_file(path), "precious");
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(dir.path()), {}), 1);
  EXPECT_THROW(write(*spelled("a"), "/dev/full", {}), UserError);
  EXPECT_THROW(Output(dir.path() / "missing" / "out"), UserError);
}

TEST(Stats, CountsASmallTrace) {
  const stats::Stats stats = stats::measure(*spelled("abAcaD"));
  EXPECT_EQ(std::tuple(stats.requests, stats.bytes, stats.objects), std::tuple(6, 8, 4));
  EXPECT_EQ(std::tuple(stats.distinct_bytes, stats.size_changes), std::tuple(6, 2));
  EXPECT_EQ(std::tuple(stats.one_hit_objects, stats.one_hit_bytes), std::tuple(3, 4));
  EXPECT_FALSE(stats.zipf);
}

TEST(Stats, ZeroReuseFollowsEachStayInTheCache) {
  // In a cache of two, a is hit twice and leaves; b and c leave unused; d and e stay.
  const stats::ZeroReuse got = stats::measure_zero_reuse(*spelled("aabacde"), 2);
  EXPECT_DOUBLE_EQ(got.miss_ratio, 5.0 / 7);
  EXPECT_DOUBLE_EQ(got.of_misses, 2.0 / 3);
  EXPECT_DOUBLE_EQ(got.of_hits, 1.0 / 2);
}

TEST(Stats, RecoversTheGeneratorsExponent) {
  for (const double alpha : {0.6, 0.9, 1.3}) {
    const auto source = generate({.requests = 200'000, .objects = 20'000, .alpha = alpha});
    EXPECT_NEAR(stats::measure(*source).zipf->exponent, alpha, 0.03);
  }
}

TEST(Stats, MatchThePublishedCountsOfARealTrace) {
  const auto path = test::real_trace("nasa-1995-day.tr.zst");
  if (!path) GTEST_SKIP() << "nasa-1995-day.tr.zst is absent: set LARDER_TRACES";
  const stats::Stats stats = stats::measure(*open_files({*path}));
  EXPECT_EQ(std::pair(stats.requests, stats.objects), std::pair(30'587UL, 1812UL));
}

TEST(TraceCommand, WorksInAPipeline) {
  const test::Finished got =
      test::run({"sh", "-c",
                 R"("$0" trace generate loop:requests=3000,objects=1000 --to csv | gzip |
          "$0" trace sample - --share 100% --to oracle-general | "$0" trace stats - --format json)",
                 test::larder_binary()});
  EXPECT_TRUE(got.out.starts_with(R"({"requests":3000,)")) << got.out << got.err;
  EXPECT_TRUE(contains(got.out, R"("objects":1000,)"));
}

TEST(TraceCommand, ConvertsALogAndSaysWhatItLeftOut) {
  const test::Finished got =
      run_larder({"trace", "convert", "-", "--renumber"},
                 "::1 - - [01/Jan/1970:00:01:00 +0000] \"GET /a HTTP/1.1\" 200 5\n"
                 "::1 - - [01/Jan/1970:00:01:01 +0000] \"PUT /a HTTP/1.1\" 200 5\n");
  EXPECT_EQ(got.out, "60 0 5\n");
  EXPECT_EQ(got.err, "Left out 1 line: the method is not GET (first at standard input:2)\n");
}

TEST(TraceCommand, WillNotOverwriteItsInput) {
  const test::TempDir dir;
  const std::string path = dir.write("log", "1 /a 1\n");
  EXPECT_EQ(run_larder({"trace", "convert", path, "--output", path}).exit_code, 1);
  EXPECT_EQ(run_larder({"sim", path, "--report", path}).exit_code, 1);
  EXPECT_EQ(test::read_file(path), "1 /a 1\n");
}

}  // namespace
}  // namespace larder::trace
