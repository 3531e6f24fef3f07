#include <gtest/gtest.h>

#include "lab/trace/files.hpp"
#include "server/http/storable.hpp"
#include "server/telemetry/log_format.hpp"
#include "tests/support/temp_dir.hpp"

// The node's writer and the lab's reader share no code, so this is what holds them together.
namespace larder::trace {
namespace {

using namespace std::chrono_literals;
using telemetry::LogEntry;

LogEntry served(std::string_view target, std::string_view reason = "") {
  LogEntry entry{.facts = {.time = Time(1'710'410'400s),
                           .complete = true,
                           .outcome = telemetry::Outcome::miss,
                           .version = http::Version::http2,
                           .status = 200,
                           .bytes = 100}};
  entry.texts[LogEntry::method] = "GET";
  entry.texts[LogEntry::host] = "example.com";
  entry.texts[LogEntry::target] = entry.texts[LogEntry::key] = target;
  entry.texts[LogEntry::reason] = reason;
  entry.texts[LogEntry::user_agent] = "\"] \"GET /x\" 200 7\r\n\xff";
  return entry;
}

std::vector<Request> read_back(const std::vector<LogEntry>& entries, config::LogFormat format) {
  std::string log;
  for (const LogEntry& entry : entries) telemetry::append_log_line(log, entry, format);
  const test::TempDir dir;
  return read_all(*open_files({dir.write("access.log", log)}));
}

TEST(AccessLog, IsReadBackInBothFormats) {
  for (const auto format : {config::LogFormat::json, config::LogFormat::combined}) {
    const auto requests = read_back({served("/a"), served("/a\" 404 1\\"), served("/a")}, format);
    ASSERT_EQ(requests.size(), 3);
    EXPECT_EQ(requests[0], requests[2]);
    EXPECT_NE(requests[0].id, requests[1].id);
    EXPECT_EQ(requests[1].time, Time(1'710'410'400s));
    EXPECT_EQ(requests[1].size, 100);
  }
}

TEST(AccessLog, LeavesOutWhatNoCacheMayStore) {
  using enum http::NotStorable;
  std::vector<LogEntry> entries{served("/a")};
  for (const auto refusal : {no_store, is_private, set_cookie, vary_star, no_lifetime,
                             authorization, request_no_store}) {
    entries.push_back(served("/b", to_string(refusal)));
  }
  EXPECT_EQ(read_back(entries, config::LogFormat::json).size(), 1);
}

}  // namespace
}  // namespace larder::trace
