#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <mutex>
#include <string>
#include <string_view>

#include "base/clock.hpp"

namespace larder::telemetry {

// A node's traffic since its start, over all routes.
struct TrafficTotals {
  std::uint64_t requests = 0;
  std::uint64_t hits = 0;    // Requests for which no origin sent a body.
  std::uint64_t misses = 0;  // Bypasses included.
  std::uint64_t server_errors = 0;
  std::uint64_t bytes = 0;
  std::uint64_t hit_bytes = 0;
  std::uint64_t miss_bytes = 0;
  std::uint64_t origin_requests = 0;
  std::uint64_t origin_bytes = 0;
};

// The last day's traffic, in a fixed number of readings that thin out with age. Any thread may
// call it.
class History {
 public:
  struct Span {
    std::string_view name;
    std::chrono::seconds length;
    std::chrono::seconds step;
  };
  static constexpr auto kSpans = std::to_array<Span>({
      {"5m", std::chrono::minutes(5), std::chrono::seconds(2)},
      {"1h", std::chrono::hours(1), std::chrono::seconds(20)},
      {"24h", std::chrono::hours(24), std::chrono::minutes(5)},
  });

  // Takes a reading. Gives the monotonic time at which the next is due.
  Duration record(const Clock& clock, const TrafficTotals& totals);

  // The body of GET /history. Throws UserError unless `span` names one of kSpans.
  std::string to_json(std::string_view span, const Clock& clock) const;

 private:
  struct Reading {
    Duration at{0};  // Monotonic, so that setting the wall clock bends no rate.
    TrafficTotals totals;
  };

  std::deque<Reading> readings_of(std::size_t span) const;

  mutable std::mutex mutex_;
  std::array<std::deque<Reading>, kSpans.size()> readings_;
  Reading latest_;
};

}  // namespace larder::telemetry
