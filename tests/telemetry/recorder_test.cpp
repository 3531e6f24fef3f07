#include "server/telemetry/recorder.hpp"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/stat.h>
#include <unistd.h>

#include <boost/json/parse.hpp>
#include <boost/json/value.hpp>
#include <random>
#include <sstream>
#include <thread>

#include "base/error.hpp"
#include "server/admin/metrics.hpp"
#include "server/telemetry/advisor/feed.hpp"
#include "tests/support/samples.hpp"
#include "tests/support/temp_dir.hpp"

namespace larder::telemetry {
namespace {

using namespace std::chrono_literals;

std::vector<std::string> lines_of(const std::filesystem::path& file) {
  std::vector<std::string> lines;
  std::istringstream stream(test::read_file(file));
  for (std::string line; std::getline(stream, line);) lines.push_back(line);
  return lines;
}

class Monitoring : public testing::Test {
 protected:
  Monitoring() { request.fields.add("User-Agent", "curl/8"); }

  void log_to(const std::filesystem::path& path, config::LogFormat format = {}) {
    recorder->configure({.access_log = {path, format}}, status.store);
  }

  std::vector<std::string> finished_log() {
    reporter.reset();
    recorder.reset();
    return lines_of(log);
  }

  test::Samples samples() const { return test::Samples(admin::scrape(*recorder, status)); }

  test::TempDir dir;
  std::filesystem::path log = dir.path() / "access.log";
  admin::NodeStatus status;
  std::unique_ptr<Recorder> recorder = std::make_unique<Recorder>();
  std::unique_ptr<Reporter> reporter = recorder->make_reporter();
  http::Request request{.method = "GET", .host = "example.org", .target = "/a?b"};
  RequestReport hit{.time = Time(1'800'000'000s + 42us),
                    .client = *IpAddress::parse("192.0.2.7"),
                    .request = &request,
                    .route = "www",
                    .key = "http://example.org/a?b",
                    .status = 200,
                    .outcome = Outcome::hit,
                    .body_bytes = 100,
                    .object_bytes = 100,
                    .first_byte = 100us,
                    .duration = 1'005us};
};

TEST_F(Monitoring, ARoutesSeriesStartAtZero) {
  recorder->configure({.routes = {{.name = "www"}}}, status.store);
  EXPECT_EQ(samples().at(R"(larder_requests_total{route="www",outcome="miss"})"), 0);
  EXPECT_EQ(samples().at(R"(larder_origin_bytes_total{route="www"})"), 0);
}

TEST_F(Monitoring, TheAdvisorHearsOfMissesThatTheStoreRefused) {
  hit.outcome = Outcome::miss;
  for (std::size_t i = 0; i < store::kRefusalCount; ++i) {
    hit.reason = to_string(static_cast<store::Refusal>(i));
    EXPECT_EQ(advisor::from_report(hit).has_value(), hit.reason != "too-large") << hit.reason;
  }
}

boost::json::array points_in(const std::string& history) {
  return boost::json::parse(history).at("points").as_array();
}

double sum_of(const boost::json::array& points, std::string_view field) {
  double sum = 0;
  for (const auto& point : points) sum += point.at(field).to_number<double>();
  return sum;
}

TEST_F(Monitoring, KeepsAHistoryByTheLoopsClock) {
  ManualClock clock;
  net::Loop loop(clock);
  recorder->keep_history(loop);
  loop.start("history");
  for (const Outcome outcome :
       {Outcome::hit, Outcome::stale, Outcome::revalidated, Outcome::collapsed, Outcome::miss,
        Outcome::bypass, Outcome::error}) {
    hit.outcome = outcome;
    hit.status = outcome == Outcome::error ? 502 : 200;
    reporter->request_ended(hit);
  }
  reporter->fetch_ended({.route = "www", .status = 200, .body_bytes = 30});
  EXPECT_TRUE(points_in(recorder->history.to_json("5m", clock)).empty());
  while (points_in(recorder->history.to_json("5m", clock)).empty()) {
    clock.advance(100ms);
    std::this_thread::sleep_for(5ms);
  }
  loop.stop();
  const boost::json::array points = points_in(recorder->history.to_json("5m", clock));
  const std::map<std::string, double> expected{
      {"requests", 7},     {"hits", 4},        {"misses", 2},       {"server_errors", 1},
      {"bytes", 700},      {"hit_bytes", 400}, {"miss_bytes", 200}, {"origin_requests", 1},
      {"origin_bytes", 30}};
  for (const auto& [field, sum] : expected) EXPECT_EQ(sum_of(points, field), sum) << field;
}

TEST(History, EachSpanStaysBoundedAndLosesNoRequest) {
  ManualClock clock;
  History history;
  // Ten requests a second for over a day, and every reading is a little late.
  while (clock.monotonic() < 25h + 1min) {
    const std::uint64_t requests = clock.monotonic() / 100ms;
    clock.advance(history.record(clock, {.requests = requests}) - clock.monotonic() + 100ms);
  }
  for (const History::Span& span : History::kSpans) {
    const boost::json::array points = points_in(history.to_json(span.name, clock));
    EXPECT_LE(std::abs(std::ssize(points) - span.length / span.step), 1) << span.name;
    EXPECT_NEAR(sum_of(points, "requests"), 10 * sum_of(points, "seconds"), 0.01) << span.name;
    EXPECT_NEAR(points.back().at("time").as_double(),
                to_seconds(clock.now().time_since_epoch() - 2s), 0.01)
        << span.name;
  }
}

TEST(History, AStallIsOneLongPointAndOldPointsLeave) {
  ManualClock clock;
  History history;
  history.record(clock, {});
  clock.advance(2s);
  history.record(clock, {.requests = 5});
  clock.advance(10min);
  history.record(clock, {.requests = 12});
  const boost::json::array points = points_in(history.to_json("5m", clock));
  ASSERT_EQ(points.size(), 1U);
  EXPECT_EQ(sum_of(points, "seconds"), 600);
  EXPECT_EQ(sum_of(points, "requests"), 7);
  EXPECT_EQ(sum_of(points_in(history.to_json("24h", clock)), "requests"), 12);
}

TEST_F(Monitoring, CountsRequestsAndFetches) {
  reporter->request_ended(hit);
  RequestReport cut = hit;
  cut.outcome = Outcome::miss;
  cut.reason = "no_store";
  cut.status = 404;
  cut.body_bytes = 7;
  cut.complete = false;
  reporter->request_ended(cut);
  reporter->fetch_ended({.route = "www", .status = 404, .body_bytes = 9, .first_byte = 2s});
  reporter->fetch_ended({.route = "www", .failure = "timeout"});

  const test::Samples seen = samples();
  EXPECT_EQ(seen.total("larder_requests_total"), 2);
  EXPECT_EQ(seen.at(R"(larder_response_bytes_total{route="www",outcome="hit"})"), 100);
  EXPECT_EQ(seen.at(R"(larder_response_bytes_total{route="www",outcome="miss"})"), 7);
  EXPECT_EQ(seen.at(R"(larder_responses_total{route="www",code="4xx"})"), 1);
  EXPECT_EQ(seen.total("larder_incomplete_responses_total"), 1);
  EXPECT_EQ(seen.at(R"(larder_request_reasons_total{reason="no_store"})"), 1);
  EXPECT_EQ(seen.at(R"(larder_origin_requests_total{route="www",code="none"})"), 1);
  EXPECT_EQ(seen.total("larder_origin_bytes_total"), 9);
  EXPECT_EQ(seen.at(R"(larder_origin_failures_total{route="www",cause="timeout"})"), 1);
  EXPECT_EQ(seen.total("larder_origin_first_byte_seconds_count"), 1);
  EXPECT_EQ(seen.total("larder_origin_first_byte_seconds_sum"), 2);
}

TEST_F(Monitoring, ABucketIncludesItsBound) {
  reporter->request_ended(hit);
  const test::Samples seen = samples();
  EXPECT_EQ(seen.at(R"(larder_request_first_byte_seconds_bucket{outcome="hit",le="0.0001"})"), 1);
  EXPECT_EQ(seen.at(R"(larder_request_duration_seconds_bucket{outcome="hit",le="0.001"})"), 0);
  EXPECT_EQ(seen.at(R"(larder_request_duration_seconds_bucket{outcome="hit",le="0.0025"})"), 1);
  EXPECT_EQ(seen.at(R"(larder_request_duration_seconds_bucket{outcome="hit",le="+Inf"})"), 1);
}

TEST_F(Monitoring, ShowsTheNodesStatusToTheByte) {
  status.store.bytes_written = 123'456'789'012'345;
  status.store.healthy = false;
  status.store.refused[static_cast<std::size_t>(store::Refusal::write_budget)] = 3;
  status.store.policy_gauges = {{"scip_learning_rate", "The rate.", 0.25}};
  status.origins = {{.route = "a\"b", .url = "http://o", .healthy = false}};
  const test::Samples seen = samples();
  EXPECT_EQ(seen.at("larder_store_written_bytes_total"), 123'456'789'012'345);
  EXPECT_EQ(seen.at("larder_store_healthy"), 0);
  EXPECT_EQ(seen.at(R"(larder_store_refusals_total{reason="write-budget"})"), 3);
  EXPECT_EQ(seen.at("larder_policy_scip_learning_rate"), 0.25);
  EXPECT_EQ(seen.at(R"(larder_origin_healthy{route="a\"b",origin="http://o"})"), 0);
}

TEST_F(Monitoring, NothingIsLostAcrossThreadsScrapesAndRotations) {
  constexpr int kEach = 2000;  // Fits a queue, however late the writer runs.
  log_to(log);
  {
    std::vector<std::jthread> threads(4);
    for (std::jthread& thread : threads) {
      thread = std::jthread([this, own = recorder->make_reporter()] {
        for (int i = 0; i < kEach; ++i) own->request_ended(hit);
      });
    }
    EXPECT_LE(samples().total("larder_requests_total"), 4 * kEach);
    std::filesystem::rename(log, dir.path() / "old");
    recorder->log.reopen();
  }
  EXPECT_EQ(samples().total("larder_requests_total"), 4 * kEach);
  const std::size_t in_new_file = finished_log().size();
  EXPECT_EQ(in_new_file + lines_of(dir.path() / "old").size(), 4U * kEach);
}

TEST(ByLabel, ValuesPastTheLimitShareOneSeries) {
  constexpr std::size_t kMost = ByLabel<Counter>::kMostValues;
  ByLabel<Counter> counts;
  for (std::size_t i = 0; i < kMost + 5; ++i) counts[std::to_string(i)].add();
  EXPECT_EQ(counts["other"].value(), 5U);
}

TEST_F(Monitoring, WritesAJsonLine) {
  log_to(log);
  reporter->request_ended(hit);
  EXPECT_EQ(finished_log().at(0),
            R"({"time":"2027-01-15T08:00:00.000042Z","client":"192.0.2.7","method":"GET",)"
            R"("scheme":"http","host":"example.org","target":"/a?b","protocol":"HTTP/1.1",)"
            R"("status":200,"bytes":100,"object_bytes":100,"complete":true,"outcome":"hit",)"
            R"("reason":"","route":"www","key":"http://example.org/a?b","duration_ms":1.005,)"
            R"("origin_ms":0.000,"referer":"","user_agent":"curl/8"})");
}

TEST_F(Monitoring, WritesCombinedLines) {
  log_to(log, config::LogFormat::combined);
  request.fields.set("User-Agent", "a\" \x1b[2J");
  reporter->request_ended(hit);
  reporter->request_ended({.time = hit.time, .client = hit.client, .status = 400});
  const auto lines = finished_log();
  const std::string start = "192.0.2.7 - - [15/Jan/2027:08:00:00 +0000] ";
  EXPECT_EQ(lines.at(0), start + R"("GET /a?b HTTP/1.1" 200 100 "-" "a\x22 \x1B[2J")");
  EXPECT_EQ(lines.at(1), start + R"("-" 400 0 "-" "-")");
}

TEST_F(Monitoring, AnyBytesFromAClientMakeOneValidJsonLine) {
  log_to(log);
  const std::string unicode = "/\"\\\n\u00e9\u4e2d\U0001f600";
  request.target = unicode;
  reporter->request_ended(hit);
  std::mt19937 random(1);
  for (int i = 0; i < 2000; ++i) {
    request.target.resize(random() % 16);
    for (char& c : request.target) c = static_cast<char>(random() | (i % 2 * 0x80));
    reporter->request_ended(hit);
  }
  const auto lines = finished_log();
  ASSERT_EQ(lines.size(), 2001U);
  EXPECT_EQ(std::string(boost::json::parse(lines[0]).at("target").as_string()), unicode);
  for (const std::string& line : lines) EXPECT_NO_THROW(boost::json::parse(line)) << line;
}

TEST_F(Monitoring, ALogThatCannotBeOpenedLeavesTheOldOne) {
  log_to(log);
  EXPECT_THROW(log_to(dir.path() / "absent/a.log"), UserError);
  reporter->request_ended(hit);
  EXPECT_EQ(finished_log().size(), 1U);
}

TEST_F(Monitoring, AStalledReaderCostsLinesButHoldsUpNothing) {
  ASSERT_EQ(::mkfifo(log.c_str(), 0600), 0);
  const int never_read = ::open(log.c_str(), O_RDONLY | O_NONBLOCK);
  log_to(log);
  for (int i = 0; i < 100'000; ++i) reporter->request_ended(hit);
  EXPECT_EQ(samples().total("larder_requests_total"), 100'000);
  EXPECT_GT(samples().at("larder_access_log_dropped_lines_total"), 50'000);
  reporter.reset();
  recorder.reset();  // It must not wait for the reader.
  ::close(never_read);
}

TEST(LogQueue, EntriesSurviveTheWrapOfTheRing) {
  LogQueue queue;
  std::string scratch;
  for (int i = 0; queue.end() < 3 * LogQueue::kCapacity; ++i) {
    const std::string target(1000 + i % 977, static_cast<char>('a' + i % 26));
    LogEntry entry{.facts = {.status = i}};
    entry.texts[LogEntry::target] = target;
    queue.push(entry);
    const auto popped = queue.pop(queue.end(), scratch);
    ASSERT_EQ(popped->facts.status, i);
    ASSERT_EQ(popped->texts[LogEntry::target], target);
  }
}

}  // namespace
}  // namespace larder::telemetry
