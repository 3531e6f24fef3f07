#include <fmt/core.h>

#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>

#include "base/units.hpp"
#include "lab/stats/stats.hpp"
#include "lab/trace/text.hpp"
#include "lab/trace/times.hpp"

namespace larder::stats {
namespace {

namespace json = boost::json;
using trace::percent;
using trace::ratio;
using trace::with_commas;

double compulsory_miss_ratio(const Stats& stats) {
  return ratio(stats.objects + stats.size_changes, stats.requests);
}

std::string zero_reuse_table(const Stats& stats) {
  constexpr const char* kRow = "{:>10}  {:>10}  {:>17}  {:>19}\n";
  std::string table =
      fmt::format(kRow, "LRU cache", "Miss ratio", "Zero-reuse misses", "Zero-reuse hits");
  for (const auto& [cache_bytes, miss_ratio, of_misses, of_hits] : stats.zero_reuse) {
    table += fmt::format(kRow, format_size(cache_bytes), fmt::format("{:.4f}", miss_ratio),
                         percent(of_misses), percent(of_hits));
  }
  return table;
}

json::object to_object(const trace::Tally::Counts& counts) {
  json::object lines;
  for (const auto& [reason, count] : counts) lines[reason] = count.lines;
  return lines;
}

}  // namespace

std::string to_table(const Stats& stats) {
  std::string table;
  const auto row = [&table](std::string_view name, const std::string& value) {
    table += fmt::format("{:<19}{}\n", name, value);
  };
  for (const std::string& format : stats.tally.formats) row("Format", format);
  row("Requests", fmt::format("{} for {}", with_commas(stats.requests), format_size(stats.bytes)));
  row("Objects",
      fmt::format("{} of {}", with_commas(stats.objects), format_size(stats.distinct_bytes)));
  if (stats.tally.has_times) row("Time", trace::format_span(stats.first_time, stats.last_time));
  row("Object sizes", fmt::format("median {}, p90 {}, p99 {}, max {}",
                                  format_size(stats.median_size), format_size(stats.p90_size),
                                  format_size(stats.p99_size), format_size(stats.max_size)));
  row("Size changes", with_commas(stats.size_changes));
  row("Requested once", fmt::format("{} of objects, {} of their bytes",
                                    percent(ratio(stats.one_hit_objects, stats.objects)),
                                    percent(ratio(stats.one_hit_bytes, stats.distinct_bytes))));
  row("Top 1% of objects",
      percent(ratio(stats.top_percent_requests, stats.requests)) + " of requests");
  row("Zipf exponent", stats.zipf ? fmt::format("{:.2f} (r squared {:.3f})", stats.zipf->exponent,
                                                stats.zipf->r_squared)
                                  : "unknown: too few objects come again");
  row("Unavoidable misses",
      fmt::format("{} of requests, {} of bytes", percent(compulsory_miss_ratio(stats)),
                  percent(ratio(stats.compulsory_bytes, stats.bytes))));
  return table + stats.tally.warnings() + "\n" + zero_reuse_table(stats);
}

std::string to_json(const Stats& stats) {
  json::array zero_reuse;
  for (const auto& [cache_bytes, miss_ratio, of_misses, of_hits] : stats.zero_reuse) {
    zero_reuse.push_back(json::object{{"cache_bytes", cache_bytes},
                                      {"lru_miss_ratio", miss_ratio},
                                      {"zero_reuse_share", of_misses},
                                      {"post_hit_zero_reuse_share", of_hits}});
  }
  const auto if_known = [](bool known, double value) {
    return known ? json::value(value) : json::value();
  };
  const ZipfFit zipf = stats.zipf.value_or(ZipfFit());
  const json::object fields{
      {"requests", stats.requests},
      {"bytes", stats.bytes},
      {"objects", stats.objects},
      {"distinct_bytes", stats.distinct_bytes},
      {"seconds", if_known(stats.tally.has_times, to_seconds(stats.last_time - stats.first_time))},
      {"object_size", json::object{{"p50", stats.median_size},
                                   {"p90", stats.p90_size},
                                   {"p99", stats.p99_size},
                                   {"max", stats.max_size}}},
      {"size_changes", stats.size_changes},
      {"one_hit_share", ratio(stats.one_hit_objects, stats.objects)},
      {"one_hit_byte_share", ratio(stats.one_hit_bytes, stats.distinct_bytes)},
      {"top_percent_share", ratio(stats.top_percent_requests, stats.requests)},
      {"zipf_exponent", if_known(stats.zipf.has_value(), zipf.exponent)},
      {"zipf_r_squared", if_known(stats.zipf.has_value(), zipf.r_squared)},
      {"compulsory_miss_ratio", compulsory_miss_ratio(stats)},
      {"compulsory_byte_miss_ratio", ratio(stats.compulsory_bytes, stats.bytes)},
      {"zero_reuse", zero_reuse},
      {"has_sizes", stats.tally.has_sizes},
      {"unreadable_lines", stats.tally.unreadable_lines},
      {"left_out", to_object(stats.tally.left_out)},
      {"adjusted", to_object(stats.tally.adjusted)}};
  return json::serialize(fields) + "\n";
}

}  // namespace larder::stats
