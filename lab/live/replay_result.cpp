#include "lab/live/replay_result.hpp"

#include <fmt/core.h>

#include <array>
#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>

#include "base/units.hpp"
#include "lab/trace/text.hpp"

namespace larder::live {
namespace {

namespace json = boost::json;
using trace::with_commas;

constexpr auto kPercentiles = std::to_array<std::pair<std::string_view, double>>(
    {{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p999", 0.999}, {"max", 1}});

double per_second(std::uint64_t amount, Duration elapsed) {
  return 1e6 * trace::ratio(amount, elapsed.count());
}

json::object in_milliseconds(const Latencies& latencies) {
  json::object fields;
  fields["mean"] = trace::ratio(latencies.mean().count(), 1000);
  for (const auto& [name, share] : kPercentiles) {
    fields[name] = trace::ratio(latencies.percentile(share).count(), 1000);
  }
  return fields;
}

std::string describe(const Latencies& latencies) {
  std::string text = "mean " + format_duration(latencies.mean());
  for (const auto& [name, share] : kPercentiles) {
    text += fmt::format(", {} {}", name, format_duration(latencies.percentile(share)));
  }
  return text;
}

}  // namespace

double ReplayResult::miss_ratio() const {
  return trace::ratio(misses, requests - errors);
}

double ReplayResult::byte_miss_ratio() const {
  return trace::ratio(miss_bytes, bytes);
}

std::string ReplayResult::to_json() const {
  json::object causes;
  for (const auto& [cause, failure] : failures) causes[cause] = failure.requests;
  json::array by_target;
  for (const auto& [url, asked, failed] : targets) {
    by_target.push_back(json::object{{"url", url}, {"requests", asked}, {"errors", failed}});
  }
  const json::object fields{{"requests", requests},
                            {"errors", errors},
                            {"wrong_bytes", wrong_bytes},
                            {"miss_ratio", miss_ratio()},
                            {"byte_miss_ratio", byte_miss_ratio()},
                            {"hits", hits},
                            {"collapsed", collapsed},
                            {"revalidated", revalidated},
                            {"misses", misses},
                            {"unlabelled", unlabelled},
                            {"bytes", bytes},
                            {"miss_bytes", miss_bytes},
                            {"seconds", to_seconds(elapsed)},
                            {"requests_per_second", per_second(requests, elapsed)},
                            {"bytes_per_second", per_second(bytes, elapsed)},
                            {"latency_ms", in_milliseconds(latency)},
                            {"first_byte_ms", in_milliseconds(first_byte)},
                            {"complete", complete},
                            {"has_sizes", trace_tally.has_sizes},
                            {"unreadable_lines", trace_tally.unreadable_lines},
                            {"failures", causes},
                            {"targets", by_target}};
  return json::serialize(fields) + "\n";
}

std::string ReplayResult::to_table() const {
  std::string table = trace_tally.warnings();
  const auto row = [&table](std::string_view name, const std::string& value) {
    table += fmt::format("{:<17}{}\n", name, value);
  };
  row("Requests", fmt::format("{} in {}{}", with_commas(requests), format_duration(elapsed),
                              complete ? "" : ", stopped early"));
  row("Errors", fmt::format("{}, of which {} with wrong bytes", with_commas(errors),
                            with_commas(wrong_bytes)));
  if (targets.size() > 1) {
    for (const auto& [url, asked, failed] : targets) {
      row("", fmt::format("{} of {} at {}", with_commas(failed), with_commas(asked), url));
    }
  }
  if (errors == requests) return table;
  row("Outcomes",
      fmt::format("{} hits, {} collapsed, {} revalidated, {} misses", with_commas(hits),
                  with_commas(collapsed), with_commas(revalidated), with_commas(misses)));
  row("Miss ratio", fmt::format("{:.4f}", miss_ratio()));
  row("Byte miss ratio", fmt::format("{:.4f} ({} of {})", byte_miss_ratio(),
                                     format_size(miss_bytes), format_size(bytes)));
  row("Throughput",
      fmt::format("{} requests/s, {}/s",
                  with_commas(static_cast<std::uint64_t>(per_second(requests, elapsed))),
                  format_size(static_cast<std::uint64_t>(per_second(bytes, elapsed)))));
  row("Latency", describe(latency));
  row("First byte", describe(first_byte));
  return table;
}

}  // namespace larder::live
