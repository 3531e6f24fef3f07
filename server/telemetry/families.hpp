#pragma once

#include <prometheus/metric_family.h>

#include <deque>
#include <string>
#include <string_view>
#include <vector>

namespace larder::telemetry {

using Labels = std::vector<prometheus::ClientMetric::Label>;

// One metric of a scrape, to which series are added.
class Family {
 public:
  explicit Family(prometheus::MetricFamily& family) : family_(family) {}

  template <typename Number>
  void add(Number value, Labels labels = {}) {
    add_sample(static_cast<double>(value), std::move(labels));
  }
  void add(prometheus::ClientMetric::Histogram histogram, Labels labels);

 private:
  void add_sample(double value, Labels labels);

  prometheus::MetricFamily& family_;
};

// The metrics of one scrape. Each name gets "larder_" before it.
class Families {
 public:
  Family counter(std::string_view name, std::string_view help);
  Family gauge(std::string_view name, std::string_view help);
  Family histogram(std::string_view name, std::string_view help);

  std::vector<prometheus::MetricFamily> take();

 private:
  Family declare(std::string_view name, std::string_view help, prometheus::MetricType type);

  std::deque<prometheus::MetricFamily> families_;
};

}  // namespace larder::telemetry
