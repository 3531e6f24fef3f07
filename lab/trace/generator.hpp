#pragma once

#include <cstdint>
#include <memory>
#include <string_view>

#include "base/units.hpp"
#include "lab/trace/source.hpp"

namespace larder::trace {

// A synthetic trace. Every pattern starts from Zipf popularity over ids 0 to objects - 1.
struct Workload {
  enum class Pattern {
    zipf,
    scan,      // The last `share` of each period reads new objects, once each.
    loop,      // Every object in turn, again and again.
    burst,     // `share` of the requests go to a few new objects that last for one period.
    reversal,  // The order of popularity turns round each period.
    shift,     // The exponent walks alpha - 0.2, alpha, alpha + 0.2 and back, a step each period.
  };
  enum class Sizes { fixed, uniform, lognormal, pareto };

  Pattern pattern = Pattern::zipf;
  std::uint64_t requests = 1'000'000;
  std::uint64_t objects = 100'000;
  double alpha = 0.9;
  Sizes sizes = Sizes::lognormal;
  std::uint64_t size = 16 * kKiB;  // The median. An object keeps one size.
  std::uint64_t max_size = kGiB;
  double rate = 1000;        // Requests a second, evenly spaced.
  std::uint64_t period = 0;  // In requests. Zero means a fifth of the trace.
  double share = 0.2;
  std::uint64_t seed = 1;
};

// "zipf", or "scan:requests=1e8,objects=5e6,sizes=fixed,size=4KiB". Throws UserError.
Workload parse_workload(std::string_view text);

// Takes constant memory, whatever the number of requests and objects.
std::unique_ptr<Source> generate(const Workload& workload);

}  // namespace larder::trace
