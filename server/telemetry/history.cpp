#include "server/telemetry/history.hpp"

#include <algorithm>

#include "base/error.hpp"
#include "server/telemetry/json.hpp"

namespace larder::telemetry {
namespace {

struct Column {
  std::string_view name;
  std::uint64_t TrafficTotals::* count;
};

constexpr auto kColumns = std::to_array<Column>({
    {"requests", &TrafficTotals::requests},
    {"hits", &TrafficTotals::hits},
    {"misses", &TrafficTotals::misses},
    {"server_errors", &TrafficTotals::server_errors},
    {"bytes", &TrafficTotals::bytes},
    {"hit_bytes", &TrafficTotals::hit_bytes},
    {"miss_bytes", &TrafficTotals::miss_bytes},
    {"origin_requests", &TrafficTotals::origin_requests},
    {"origin_bytes", &TrafficTotals::origin_bytes},
});

}  // namespace

Duration History::record(const Clock& clock, const TrafficTotals& totals) {
  const std::lock_guard lock(mutex_);
  latest_ = {clock.monotonic(), totals};
  for (std::size_t i = 0; i < kSpans.size(); ++i) {
    const Span& span = kSpans[i];
    std::deque<Reading>& kept = readings_[i];
    // One for each multiple of the step, so that late readings cause no drift.
    if (!kept.empty() && kept.back().at / span.step == latest_.at / span.step) continue;
    kept.push_back(latest_);
    if (std::ssize(kept) > span.length / span.step + 1) kept.pop_front();
  }
  const Duration shortest = kSpans.front().step;
  return (latest_.at / shortest + 1) * shortest;
}

std::deque<History::Reading> History::readings_of(std::size_t span) const {
  const std::lock_guard lock(mutex_);
  std::deque<Reading> readings = readings_[span];
  if (!readings.empty() && latest_.at > readings.back().at) readings.push_back(latest_);
  return readings;
}

std::string History::to_json(std::string_view span, const Clock& clock) const {
  const auto* asked = std::ranges::find(kSpans, span, &Span::name);
  if (asked == kSpans.end()) throw UserError("ask for /history?span=5m, 1h or 24h");
  const std::deque<Reading> readings = readings_of(asked - kSpans.begin());
  const Duration now = clock.monotonic();
  const Duration unix_now = clock.now().time_since_epoch();

  std::string out;
  JsonWriter json(out);
  json.open('{');
  json.key("time").decimal(to_seconds(unix_now), 3);
  json.key("span_seconds").number(asked->length.count());
  json.key("step_seconds").number(asked->step.count());
  json.key("points").open('[');
  for (std::size_t i = 1; i < readings.size(); ++i) {
    const Reading& from = readings[i - 1];
    const Reading& to = readings[i];
    if (now - to.at >= asked->length) continue;
    json.open('{');
    json.key("time").decimal(to_seconds(unix_now - (now - to.at)), 3);
    json.key("seconds").decimal(to_seconds(to.at - from.at), 6);
    for (const auto& [name, count] : kColumns) {
      json.key(name).number(to.totals.*count - from.totals.*count);
    }
    json.close('}');
  }
  json.close(']').close('}');
  return out + '\n';
}

}  // namespace larder::telemetry
