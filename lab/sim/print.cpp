#include "lab/sim/print.hpp"

#include <absl/strings/str_replace.h>
#include <fmt/format.h>

#include <array>
#include <boost/json/serialize.hpp>
#include <cmath>

#include "base/units.hpp"
#include "lab/trace/names.hpp"

namespace larder::sim {
namespace {

// A row, as its columns' names and texts. The first is the policy.
using Cells = std::vector<std::pair<std::string, std::string>>;

std::vector<const Run*> runs_asked(const Results& results) {
  std::vector<const Run*> runs;
  for (const Run& run : results.runs) {
    if (run.asked) runs.push_back(&run);
    for (const Run& cluster : results.clusters) {
      if (cluster.policy == run.policy && cluster.cache_bytes == run.cache_bytes) {
        runs.push_back(&cluster);
      }
    }
  }
  if (results.options.lru_curve) {
    for (const Run& run : results.lru_curve) runs.push_back(&run);
  }
  return runs;
}

std::string_view dispatch_of(const Run& run) {
  return run.cluster ? to_string(run.cluster->dispatch) : "single";
}

Cells exact_cells(const Results& results, const Run& run, bool timing) {
  Cells cells;
  const auto add = [&](const char* name, const auto& value) {
    cells.emplace_back(name, fmt::to_string(value));
  };
  add("policy", run.policy);
  add("cache_bytes", run.cache_bytes);
  add("requests", run.total.requests);
  add("miss_ratio", run.total.miss_ratio());
  add("byte_miss_ratio", run.total.byte_miss_ratio());
  if (const auto& latency = results.options.fetch_latency) {
    add("mean_latency", run.total.mean_latency(*latency));
    add("delayed_hits", run.total.delayed_hits);
  }
  add("hits", run.total.hits());
  add("misses", run.total.misses);
  add("bytes", run.total.bytes);
  add("miss_bytes", run.total.miss_bytes);
  add("size_changes", results.trace.size_changes);
  add("evictions", run.evictions);
  add("bytes_written", run.bytes_written);
  add("objects", run.objects);
  add("policy_memory", run.policy_memory);
  if (!results.clusters.empty()) {
    const ClusterFacts cluster = run.cluster.value_or(ClusterFacts{});
    add("nodes", cluster.nodes);
    add("dispatch", dispatch_of(run));
    add("imbalance", cluster.imbalance);
    add("overall_imbalance", cluster.overall_imbalance);
    add("moves", cluster.moves);
    add("peer_hits", cluster.peer_hits);
    add("peer_bytes", cluster.peer_bytes);
  }
  if (timing) add("cpu_seconds", run.cpu_seconds);
  return cells;
}

std::string print_json(const Results& results, bool timing) {
  std::vector<std::string> objects;
  for (const Run* run : runs_asked(results)) {
    Cells cells = exact_cells(results, *run, timing);
    for (auto& [name, text] : cells) {
      if (name == "policy" || name == "dispatch") {
        text = boost::json::serialize(boost::json::string_view(text));
      }
    }
    cells.emplace_back("has_sizes", fmt::to_string(results.trace.tally.has_sizes));
    cells.emplace_back("unreadable_lines", fmt::to_string(results.trace.tally.unreadable_lines));
    for (const policies::Gauge& gauge : run->gauges) {
      if (std::isfinite(gauge.value)) cells.emplace_back(gauge.name, fmt::to_string(gauge.value));
    }
    std::vector<std::string> members;
    for (const auto& [name, text] : cells) members.push_back(fmt::format("\"{}\": {}", name, text));
    objects.push_back(fmt::format("\n  {{{}}}", fmt::join(members, ", ")));
  }
  return fmt::format("[{}\n]\n", fmt::join(objects, ","));
}

std::string csv_line(const Cells& cells, std::string Cells::value_type::* part) {
  std::vector<std::string> fields;
  for (const auto& cell : cells) {
    const std::string& text = cell.*part;
    const bool plain = text.find_first_of("\",\r\n") == std::string::npos;
    fields.push_back(plain ? text : '"' + absl::StrReplaceAll(text, {{"\"", "\"\""}}) + '"');
  }
  return fmt::format("{}\n", fmt::join(fields, ","));
}

std::string print_csv(const Results& results, bool timing) {
  std::string text = csv_line(exact_cells(results, {}, timing), &Cells::value_type::first);
  for (const Run* run : runs_asked(results)) {
    text += csv_line(exact_cells(results, *run, timing), &Cells::value_type::second);
  }
  return text;
}

void add_cluster_cells(const Results& results, const Run& run, Cells& cells) {
  const ClusterFacts cluster = run.cluster.value_or(ClusterFacts{});
  cells.insert(cells.begin() + 2, {{"nodes", fmt::to_string(cluster.nodes)},
                                   {"dispatch", std::string(dispatch_of(run))}});
  const auto add = [&](const char* name, const std::string& text) {
    cells.emplace_back(name, run.cluster ? text : "");
  };
  const Run* single = results.find(run.policy, run.cache_bytes);
  const double alone = single != nullptr ? single->total.cost(results.options.objective) : 0;
  const double more = alone == 0 ? 0 : run.total.cost(results.options.objective) / alone - 1;
  add("vs single", fmt::format("{:+.1f}%", 100 * more));
  add("imbalance", fmt::format("{:.1f}%", 100 * cluster.imbalance));
  add("moves", fmt::to_string(cluster.moves));
  add("peer hits", fmt::to_string(cluster.peer_hits));
}

Cells rounded_cells(const Results& results, const Run& run, bool timing) {
  const Counts& total = run.total;
  const double origin_bytes = static_cast<double>(total.miss_bytes) / results.options.sample;
  Cells cells{
      {"policy", run.policy + (run.kind == policies::Kind::online ? "" : " (bound)")},
      {"cache", format_size(run.cache_bytes)},
      {"miss ratio", fmt::format("{:.4f}", total.miss_ratio())},
      {"byte miss ratio", fmt::format("{:.4f}", total.byte_miss_ratio())},
      {"from origin", format_size(std::llround(origin_bytes))},
  };
  if (const auto& latency = results.options.fetch_latency) {
    cells.emplace_back("true hits", fmt::to_string(total.hits()));
    cells.emplace_back("delayed hits", fmt::to_string(total.delayed_hits));
    cells.emplace_back("misses", fmt::to_string(total.misses));
    cells.emplace_back("mean latency",
                       fmt::format("{:.4g} {}", total.mean_latency(*latency), latency->unit));
  }
  if (!results.clusters.empty()) {
    add_cluster_cells(results, run, cells);
  } else if (!results.sizes.empty() && results.find("lru", results.sizes.front())) {
    const auto saving = run.policy == "lru" ? std::nullopt : results.saving(run);
    cells.emplace_back(fmt::format("{} vs LRU", to_string(results.options.objective)),
                       saving ? fmt::format("{:+.1f}%", 0 - 100 * *saving) : "");
  }
  if (timing) cells.emplace_back("CPU", fmt::format("{:.2f} s", run.cpu_seconds));
  return cells;
}

std::string aligned(const Cells& cells, std::string Cells::value_type::* part,
                    const std::vector<std::size_t>& widths) {
  std::string line = fmt::format("{:<{}}", cells[0].*part, widths[0]);
  for (std::size_t i = 1; i < cells.size(); ++i) {
    line += fmt::format("  {:>{}}", cells[i].*part, widths[i]);
  }
  return line.erase(line.find_last_not_of(' ') + 1) + '\n';
}

std::string introduce(const Results& results) {
  const TraceFacts& trace = results.trace;
  std::string text = fmt::format("{} requests ({}) for {}{} objects ({})", trace.requests,
                                 format_size(trace.bytes), trace.estimated ? "about " : "",
                                 trace.objects, format_size(trace.distinct_bytes));
  if (results.options.sample < 1) {
    text += fmt::format(", a sample of {:g}%", 100 * results.options.sample);
  }
  if (results.warmup_requests > 0) {
    text += fmt::format("; the first {} are not counted", results.warmup_requests);
  }
  return text + "\n" + trace.tally.warnings() + "\n";
}

// A paragraph for each size, and one for the curve.
std::string print_table(const Results& results, bool timing) {
  std::vector<std::vector<Cells>> paragraphs(results.sizes.size() + 1);
  const Cells heading = rounded_cells(results, {}, timing);
  std::vector<std::size_t> widths;
  for (const auto& [name, text] : heading) widths.push_back(name.size());
  for (const Run* run : runs_asked(results)) {
    const auto size = run->policy == "lru-curve"
                          ? results.sizes.end()
                          : std::ranges::find(results.sizes, run->cache_bytes);
    const Cells cells = rounded_cells(results, *run, timing);
    for (std::size_t i = 0; i < cells.size(); ++i) {
      widths[i] = std::max(widths[i], cells[i].second.size());
    }
    paragraphs[size - results.sizes.begin()].push_back(cells);
  }

  std::string text = introduce(results) + aligned(heading, &Cells::value_type::first, widths);
  for (const auto& rows : paragraphs) {
    if (rows.size() > 1 && &rows != &paragraphs.front()) text += '\n';
    for (const Cells& cells : rows) text += aligned(cells, &Cells::value_type::second, widths);
  }
  // The verdict is on single caches, and would be misread under a table of clusters.
  const std::string verdict = results.clusters.empty() ? results.verdict() : "";
  return verdict.empty() ? text : text + '\n' + verdict + '\n';
}

}  // namespace

Format parse_format(std::string_view text) {
  constexpr std::array<std::string_view, 3> kNames{"table", "json", "csv"};
  return trace::parse_name<Format>("format", text, kNames);
}

std::string print(const Results& results, Format format, bool timing) {
  if (format == Format::json) return print_json(results, timing);
  return format == Format::csv ? print_csv(results, timing) : print_table(results, timing);
}

}  // namespace larder::sim
