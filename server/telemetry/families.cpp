#include "server/telemetry/families.hpp"

#include <iterator>

namespace larder::telemetry {

using prometheus::MetricType;

void Family::add_sample(double value, Labels labels) {
  // The serialiser reads whichever suits the family's type.
  family_.metric.push_back({.label = std::move(labels), .counter = {value}, .gauge = {value}});
}

void Family::add(prometheus::ClientMetric::Histogram histogram, Labels labels) {
  family_.metric.push_back({.label = std::move(labels), .histogram = std::move(histogram)});
}

Family Families::counter(std::string_view name, std::string_view help) {
  return declare(name, help, MetricType::Counter);
}

Family Families::gauge(std::string_view name, std::string_view help) {
  return declare(name, help, MetricType::Gauge);
}

Family Families::histogram(std::string_view name, std::string_view help) {
  return declare(name, help, MetricType::Histogram);
}

std::vector<prometheus::MetricFamily> Families::take() {
  return {std::make_move_iterator(families_.begin()), std::make_move_iterator(families_.end())};
}

Family Families::declare(std::string_view name, std::string_view help, MetricType type) {
  families_.push_back({std::string("larder_").append(name), std::string(help), type, {}});
  return Family(families_.back());
}

}  // namespace larder::telemetry
