#include "lab/report/chart.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/units.hpp"
#include "lab/trace/times.hpp"

namespace larder::report {
namespace {

constexpr double kWidth = 520;
constexpr double kHeight = 330;
constexpr double kLeft = 56;
constexpr double kRight = kWidth - 26;
constexpr double kTop = 10;
constexpr double kBottom = kHeight - 48;
constexpr double kMostSteps = 6;

// 1, 2 or 5 times a power of ten.
double round_step(double span) {
  const double power = std::pow(10, std::floor(std::log10(span / kMostSteps)));
  for (const double factor : {1, 2, 5}) {
    if (span <= factor * power * kMostSteps) return factor * power;
  }
  return 10 * power;
}

Axis stepped(double low, double high, double step,
             const std::function<std::string(double)>& label) {
  Axis axis{low, high};
  for (auto i = std::llround(std::ceil(low / step));; ++i) {
    const double at = static_cast<double>(i) * step;
    if (at > high + step / 1e6) return axis;
    axis.ticks.push_back({at, label(at)});
  }
}

double place(const Axis& axis, double value, double from, double to) {
  return std::lerp(from, to, (value - axis.low) / (axis.high - axis.low));
}

Html draw_axes(const Chart& chart) {
  Html out;
  for (const auto& [at, label] : chart.y.ticks) {
    out += html(
        R"(<path class="grid" d="M{0} {1:.1f}H{2}"/><text class="y" x="{3}" y="{1:.1f}">{4}</text>)",
        kLeft, place(chart.y, at, kBottom, kTop), kRight, kLeft - 8, label);
  }
  for (const auto& [at, label] : chart.x.ticks) {
    out += html(R"(<path class="axis" d="M{0:.1f} {1}v5"/><text x="{0:.1f}" y="{2}">{3}</text>)",
                place(chart.x, at, kLeft, kRight), kBottom, kBottom + 20, label);
  }
  out += html(R"(<path class="axis" d="M{} {}H{}"/><text x="{}" y="{}">{}</text>)", kLeft, kBottom,
              kRight, (kLeft + kRight) / 2, kHeight - 6, chart.x_title);
  return out;
}

Html draw_series(const Chart& chart, const Series& series) {
  std::string line;
  Html dots;
  for (const Point& point : series.points) {
    const double x = place(chart.x, point.x, kLeft, kRight);
    const double y = place(chart.y, point.y, kBottom, kTop);
    line += fmt::format("{:.1f},{:.1f} ", x, y);
    if (point.tip.empty()) continue;
    dots += html(R"(<circle cx="{:.1f}" cy="{:.1f}" r="3"><title>{}</title></circle>)", x, y,
                 point.tip);
  }
  return html("<g class=\"series {}\"><polyline points=\"{}\"/>{}</g>\n", series.style, line, dots);
}

}  // namespace

Axis value_axis(double most, const std::function<std::string(double)>& label) {
  if (!(most > 0)) most = 1;
  return stepped(0, most * 1.08, round_step(most), label);
}

Axis size_axis(double low, double high) {
  high = std::max(high, low + 1);
  return stepped(low, high, std::ceil((high - low) / kMostSteps), [](double at) {
    return format_size(std::llround(std::exp2(std::min(at, 62.0))));
  });
}

Axis time_axis(double low, double high) {
  constexpr double kDay = 86'400;
  constexpr auto kSteps = std::to_array<double>(
      {15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10'800, 21'600, 43'200});
  high = std::max(high, low + 5);
  const double least = (high - low) / kMostSteps;
  const auto* found = std::ranges::lower_bound(kSteps, least);
  const double step = least <= 10             ? round_step(high - low)
                      : found != kSteps.end() ? *found
                                              : kDay * std::ceil(least / kDay);
  return stepped(low, high, step, [step](double seconds) {
    const Time time(Duration(std::llround(seconds * 1e6)));
    if (!trace::is_dated(time))
      return seconds == 0 ? "0" : format_duration(time.time_since_epoch());
    const bool is_midnight = std::fmod(seconds, kDay) == 0;
    return trace::format_time(time, step < 60 ? "%H:%M:%S" : is_midnight ? "%e %b" : "%H:%M");
  });
}

Axis count_axis(double low, double high) {
  high = std::max(high, low + 5);
  return stepped(low, high, round_step(high - low), [](double count) {
    if (count >= 1e6) return fmt::format("{:g}M", count / 1e6);
    return count >= 1e3 ? fmt::format("{:g}k", count / 1e3) : fmt::format("{:g}", count);
  });
}

Html draw(const Chart& chart) {
  Html shapes = draw_axes(chart);
  for (const Series& series : chart.series) shapes += draw_series(chart, series);
  return html(
      "<figure><figcaption>{0}</figcaption>\n"
      "<svg viewBox=\"0 0 {1} {2}\" role=\"img\" aria-label=\"{0}, by {3}\">\n{4}</svg></figure>\n",
      chart.title, kWidth, kHeight, chart.x_title, shapes);
}

}  // namespace larder::report
