#include <algorithm>
#include <cmath>
#include <ranges>

#include "base/units.hpp"
#include "lab/report/chart.hpp"
#include "lab/report/view.hpp"
#include "lab/trace/times.hpp"

namespace larder::report {
namespace {

using policies::Objective;
using Runs = std::vector<const sim::Run*>;

// Draws a chart of each measure under one legend. `plot` gives the points of one line.
template <typename Plot>
Html charts(const View& view, const Runs& lines, const Axis& x, const std::string& x_title,
            Plot plot) {
  Html figures;
  for (const Objective measure : view.measures()) {
    Chart chart{.title = view.title(measure), .x_title = x_title, .x = x};
    double most = 0;
    for (const sim::Run* line : lines | std::views::reverse) {
      // A bound is one only for the objective that it was computed for.
      if (line->kind != policies::Kind::online && measure != view.objective()) continue;
      chart.series.push_back({view.style(*line), plot(*line, measure)});
      for (const Point& point : chart.series.back().points) most = std::max(most, point.y);
    }
    chart.y = value_axis(most, [&](double value) { return view.tick(measure, value); });
    if (!chart.series.empty()) figures += draw(chart);
  }
  Html legend;
  for (const sim::Run* line : lines) legend += view.key(*line);
  return html(
      "<div class=\"plots\"><p class=\"legend\">{}</p>\n<div class=\"pair\">\n{}</div></div>\n",
      legend, figures);
}

std::vector<Point> by_size(const View& view, const std::string& policy, Objective measure,
                           const Axis& axis) {
  std::vector<Point> points;
  for (const std::uint64_t size : view.ascending_sizes()) {
    const sim::Counts& total = view.results().find(policy, size)->total;
    points.push_back(
        {std::log2(size), view.value(measure, total),
         fmt::format("{} at {}: {}", policy, format_size(size), view.text(measure, total))});
  }
  if (policy != "lru") return points;
  for (const sim::Run& run : view.results().lru_curve) {
    const double x = std::log2(run.cache_bytes);
    if (x >= axis.low && x <= axis.high) points.push_back({x, view.value(measure, run.total)});
  }
  std::ranges::sort(points, {}, &Point::x);
  return points;
}

// Neighbouring periods are joined, or a short trace would show nothing but noise.
std::size_t periods_per_point(const sim::Results& results) {
  constexpr std::uint64_t kFewestRequests = 1000;
  const std::uint64_t counted = results.trace.requests - results.warmup_requests;
  const std::size_t points = std::clamp<std::uint64_t>(counted / kFewestRequests, 8, 64);
  return (results.periods.size() + points - 1) / points;
}

}  // namespace

Html curves(const View& view) {
  if (view.policies().empty()) return {};
  if (view.ascending_sizes().size() == 1 && view.results().lru_curve.empty()) return {};
  const double smallest = std::log2(view.ascending_sizes().front());
  const double largest = std::log2(view.ascending_sizes().back());
  const double margin = std::max(0.3, (4 - (largest - smallest)) / 2);
  const Axis axis = size_axis(std::max(0.0, smallest - margin), largest + margin);
  return html(R"(<section id="curves">
<h2>Misses by cache size</h2>
<p>Lower is better. The byte miss ratio is the share of traffic that reaches the origin. Broken
lines are bounds, which no real cache can follow. Point at a name to pick out its line.</p>
{}</section>
)",
              charts(view, view.policies(), axis, "cache size",
                     [&](const sim::Run& line, Objective measure) {
                       return by_size(view, line.policy, measure, axis);
                     }));
}

Html over_time(const View& view, std::uint64_t cache_bytes) {
  const sim::Results& results = view.results();
  Runs lines;
  const auto add = [&lines](const sim::Run* run) {
    if (run != nullptr && !run->timeline.empty() && std::ranges::count(lines, run) == 0) {
      lines.push_back(run);
    }
  };
  add(results.best(cache_bytes));
  add(results.find("lru", cache_bytes));
  const std::size_t online = lines.size();
  for (const sim::Run* run : view.ranking(cache_bytes)) {
    const bool is_bound = run->kind != policies::Kind::online && run->policy != "infinite";
    if (is_bound && lines.size() == online) add(run);
  }
  if (lines.empty() || results.periods.size() < 2) return {};

  const auto& latency = results.options.fetch_latency;
  const bool by_time =
      results.trace.tally.has_times && !(latency && latency->in_requests) &&
      results.trace.last_time - results.periods[0].start >= std::chrono::minutes(1);
  const auto start_of = [&](std::size_t period) {
    const sim::Period at = period < results.periods.size()
                               ? results.periods[period]
                               : sim::Period{results.trace.requests, results.trace.last_time};
    return by_time ? to_seconds(at.start.time_since_epoch())
                   : static_cast<double>(at.first_request);
  };
  const std::size_t step = periods_per_point(results);
  const auto plot = [&](const sim::Run& line, Objective measure) {
    std::vector<Point> points;
    for (std::size_t first = 0; first < line.timeline.size(); first += step) {
      const std::size_t end = std::min(first + step, line.timeline.size());
      sim::Counts counts;
      for (std::size_t i = first; i < end; ++i) counts += line.timeline[i];
      points.push_back({(start_of(first) + start_of(end)) / 2, view.value(measure, counts)});
    }
    return points;
  };
  const Axis axis =
      (by_time ? time_axis : count_axis)(start_of(0), start_of(results.periods.size()));
  const char* x_title = !by_time                                    ? "requests"
                        : trace::is_dated(results.trace.first_time) ? "time in UTC"
                                                                    : "time";
  return html("<h3>Over time, with {}</h3>\n{}", format_size(cache_bytes),
              charts(view, lines, axis, x_title, plot));
}

}  // namespace larder::report
