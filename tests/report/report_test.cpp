#include "lab/report/report.hpp"

#include <gtest/gtest.h>

#include "base/units.hpp"
#include "lab/report/chart.hpp"
#include "lab/sim/simulator.hpp"
#include "lab/trace/generator.hpp"
#include "lab/trace/text.hpp"
#include "tests/support/process.hpp"

namespace larder::report {
namespace {

sim::Results simulated(sim::Options options, std::uint64_t requests = 20'000) {
  options.references = true;
  options.threads = 1;
  return sim::simulate(*trace::generate({.requests = requests, .objects = 5000, .rate = 1}),
                       options);
}

std::string_view between(std::string_view text, std::string_view start, std::string_view end) {
  const std::size_t at = text.find(start);
  if (at == std::string_view::npos) return {};
  text.remove_prefix(at + start.size());
  return text.substr(0, text.find(end));
}

std::vector<std::string> labels(const Axis& axis) {
  std::vector<std::string> all;
  all.reserve(axis.ticks.size());
  for (const Tick& tick : axis.ticks) all.push_back(tick.label);
  return all;
}

TEST(Report, ShowsEveryRunAndTheVerdict) {
  const sim::Results results =
      simulated({.policies = {"sieve", "fifo"}, .sizes = sim::parse_sizes("10%,1%")});
  const std::string page = render(results);
  EXPECT_TRUE(contains(page, results.verdict()));
  ASSERT_EQ(results.runs.size(), 10);
  for (const sim::Run& run : results.runs) {
    const std::string_view table =
        between(page, "<h3>With a cache of " + format_size(run.cache_bytes), "</table>");
    const std::string_view row = between(table, "<th scope=\"row\">" + run.policy, "\n");
    EXPECT_TRUE(contains(row, fmt::format("<td>{:.2f}%", 100 * run.total.byte_miss_ratio())))
        << row;
    EXPECT_TRUE(contains(page, run.policy + " at " + format_size(run.cache_bytes)));
  }
  for (const char* outside : {"<script", "<link", "src=", "url(", "http:", "https:"}) {
    EXPECT_FALSE(contains(page, outside)) << outside;
  }
}

TEST(Report, HasNoBrokenFigureWhateverWasRun) {
  const std::vector<sim::Options> cases{
      {},
      {.policies = {"lru"}, .sizes = sim::parse_sizes("1")},
      {.policies = {"infinite", "belady"}, .sizes = sim::parse_sizes("1000TiB")},
      {.policies = {"fifo"}, .max_object_size = 1},
      {.policies = {"fifo"},
       .objective = policies::Objective::latency,
       .fetch_latency = sim::parse_fetch_latency("0ms")},
      {.policies = {"fifo"}, .fetch_latency = sim::parse_fetch_latency("50req"), .sample = 0.5}};
  for (const sim::Options& options : cases) {
    for (const std::uint64_t requests : {1, 2, 3000}) {
      const std::string page = render(simulated(options, requests));
      EXPECT_TRUE(contains(page, "<table>"));
      for (const char* broken : {"nan,", "nan%", "nan\"", "inf,", "inf%", "inf\"", "inf "}) {
        EXPECT_FALSE(contains(page, broken)) << broken << " with " << requests;
      }
    }
  }
}

TEST(Report, AxesHaveRoundTicks) {
  using Labels = std::vector<std::string>;
  EXPECT_EQ(labels(value_axis(0.3, [](double at) { return fmt::format("{:g}", 100 * at); })),
            (Labels{"0", "5", "10", "15", "20", "25", "30"}));
  EXPECT_EQ(labels(size_axis(28.5, 31.5)), (Labels{"512 MiB", "1 GiB", "2 GiB"}));
  constexpr double kMidnight = 1'710'374'400;
  EXPECT_EQ(labels(time_axis(kMidnight - 4000, kMidnight + 8000)),
            (Labels{"23:00", "14 Mar", "01:00", "02:00"}));
  EXPECT_EQ(labels(count_axis(100, 2.2e6)), (Labels{"500k", "1M", "1.5M", "2M"}));
}

TEST(ReportCommand, RecommendsAConfigurationThatTheNodeAccepts) {
  const test::TempDir dir;
  const std::string path = dir.path() / "report.html";
  const test::Finished sim =
      test::run_larder({"sim", "generate:zipf:requests=5000", "--policy", "scip:literal=true,sieve",
                        "--size", "1MiB", "--report", path, "--format", "csv"});
  ASSERT_EQ(sim.exit_code, 0) << sim.err;
  EXPECT_FALSE(contains(sim.out, "belady"));
  const std::string yaml(between(test::read_file(path), "<pre class=\"yaml\">", "</pre>"));
  EXPECT_TRUE(contains(yaml, "size: 32MiB\npolicy: sieve\n")) << yaml;
  const test::Finished check = test::run_larder(
      {"check", dir.write("larder.yaml", yaml + "\nroutes:\n  - origin: http://127.0.0.1:1\n")});
  EXPECT_EQ(check.exit_code, 0) << check.err;
}

TEST(ReportCommand, TextFromATraceStaysTextInChromium) {
  ASSERT_TRUE(test::is_installed("chromium")) << "./run test installs it";
  const test::TempDir dir;
  const std::string path = dir.path() / "report.html";
  const std::string log = dir.write("<em>&amp;{}.csv", "time,id,size,<mark>\n1,a,5,\n2,a,0,\n");
  ASSERT_EQ(test::run_larder({"sim", log, "--columns", "host=4", "--report", path}).exit_code, 0);
  const test::Finished browser = test::run(
      {"chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking",
       "--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server",
       "--user-data-dir=" + (dir.path() / "profile").string(), "--dump-dom", "file://" + path});
  EXPECT_TRUE(between(browser.out, "<span id=\"trace\">", "</span>")
                  .ends_with("/&lt;em&gt;&amp;amp;{}.csv"))
      << browser.err;
  EXPECT_TRUE(contains(browser.out, "host='&lt;mark&gt;'"));
  EXPECT_FALSE(contains(browser.out, "<em>") || contains(browser.out, "<mark>"));
}

}  // namespace
}  // namespace larder::report
