#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "server/telemetry/advisor/sample.hpp"

namespace larder::advisor {

// Advice is sufficient only if no ratio's margin is wider.
inline constexpr double kTolerance = 0.02;

struct Ratio {
  double value = 0;
  double margin = 0;  // How far the sampling may have moved it.
};

// What one shadow cache would have missed.
struct Estimate {
  std::string policy;
  double scale = 1;  // Its size over the real cache's.
  Ratio misses;
  Ratio byte_misses;
};

// The findings for one stretch of traffic.
struct Findings {
  // Why they are not to be trusted. Empty if the sample is sufficient.
  std::string_view doubt = "no requests yet";
  Totals real;
  double sampled_requests = 0;
  double margin = 0;  // The widest of any ratio.
  // Origin bytes that LRU would have fetched beyond the running policy's. Negative for a loss.
  double bytes_saved = 0;
  // Each policy at the present size, LRU first.
  std::vector<Estimate> policies;
  // One policy from a quarter to four times the present size.
  std::vector<Estimate> sizes;

  bool sufficient() const { return doubt.empty(); }
};

struct Advice {
  std::string policy;  // The one that is running.
  std::uint64_t capacity = 0;
  std::uint64_t sampled_objects = 0;
  Findings recent;
  Findings overall;
};

}  // namespace larder::advisor
