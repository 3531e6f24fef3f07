#pragma once

#include <functional>
#include <string>
#include <vector>

#include "lab/report/html.hpp"

namespace larder::report {

struct Point {
  double x = 0;
  double y = 0;
  std::string tip;  // A point with one gets a dot.
};

struct Series {
  std::string style;  // CSS classes.
  std::vector<Point> points;
};

struct Tick {
  double at = 0;
  std::string label;
};

struct Axis {
  double low = 0;
  double high = 1;
  std::vector<Tick> ticks;
};

// Each keeps its ticks to round values, and is never empty.
// From zero to a little above `most`.
Axis value_axis(double most, const std::function<std::string(double)>& label);
// Positions are base-2 logarithms of bytes.
Axis size_axis(double low, double high);
// Positions are seconds since the epoch, or since the start of an undated trace.
Axis time_axis(double low, double high);
Axis count_axis(double low, double high);

struct Chart {
  std::string title;
  std::string x_title;
  Axis x;
  Axis y;
  std::vector<Series> series;  // The last is drawn on top.
};

// A figure with an inline SVG.
Html draw(const Chart& chart);

}  // namespace larder::report
