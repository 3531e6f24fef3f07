#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "lab/sim/simulator.hpp"
#include "lab/trace/generator.hpp"

namespace larder::test {

inline std::unique_ptr<trace::Source> generated(std::string_view workload) {
  return trace::generate(trace::parse_workload(workload));
}

// One run for each of the comma-separated `policies`. `size` is as for --size.
inline std::vector<sim::Run> runs_of(const trace::Source& source, std::string_view policies,
                                     std::string_view size, sim::Options options = {}) {
  options.policies = sim::parse_policies(policies);
  options.sizes = sim::parse_sizes(size);
  options.threads = 1;
  return sim::simulate(source, options).runs;
}

inline double gauge(const std::vector<policies::Gauge>& gauges, std::string_view name) {
  for (const policies::Gauge& each : gauges) {
    if (each.name == name) return each.value;
  }
  throw std::runtime_error("there is no gauge " + std::string(name));
}

}  // namespace larder::test
