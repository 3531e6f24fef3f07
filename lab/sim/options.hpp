#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.hpp"
#include "policies/policy.hpp"

namespace larder::sim {

struct CacheSize {
  std::uint64_t bytes = 0;
  // Of the trace's distinct bytes. Used in place of `bytes` when it is not zero.
  double percent = 0;
};

// How long every fetch takes. When it is counted in requests, the trace's own times are set aside,
// and the simulator's clock moves one second for each request.
struct FetchLatency {
  Duration duration{0};
  bool in_requests = false;
  // The unit as typed, "ms" or "req", in which latencies are reported.
  std::string unit = "s";
  double seconds_per_unit = 1;
};

// A stretch of the trace. Set at most one.
struct Span {
  std::uint64_t requests = 0;
  double percent = 0;
  Duration duration{0};
};

// The start of the trace, which fills the caches and is not counted.
using Warmup = Span;

// Whether a cluster keeps its first ring, or lets the balancer change it.
enum class Dispatch { fixed, adaptive };

struct Progress {
  std::string_view stage;
  std::uint64_t requests = 0;
  // From 0 to 1, of this stage. Unknown for a pipe.
  std::optional<double> share;
};

struct Options {
  // Each is run at every size. When empty, the simulator chooses.
  std::vector<std::string> policies;
  std::vector<CacheSize> sizes;
  policies::Objective objective = policies::Objective::bytes;
  std::uint64_t seed = 1;

  std::optional<FetchLatency> fetch_latency;
  Warmup warmup;
  // The share of the objects that the source holds (see trace::sampled). Caches shrink to match.
  double sample = 1;

  // An object costs its size plus the overhead, rounded up to whole blocks.
  std::uint64_t block_size = 1;
  std::uint64_t object_overhead = 0;
  std::uint64_t max_object_size = UINT64_MAX;
  bool charge_policy_memory = false;

  // Fills Results::lru_curve. With no policies and no sizes, nothing else is run.
  bool lru_curve = false;
  // Adds what a report compares with: LRU, its curve and, unless the trace is huge, the bounds.
  bool references = false;

  // Each policy and size is also run as a cluster of each of these numbers of nodes, in each way.
  std::vector<std::size_t> nodes;
  std::vector<Dispatch> dispatches;  // When empty, both.
  // How often the balancer runs and imbalance is measured. By default, 1% of the trace.
  std::optional<Span> window;

  // Zero means one for each core.
  unsigned threads = 0;
  // Called often, on the thread that called `simulate`.
  std::function<void(const Progress&)> on_progress;
};

// These throw UserError.
std::vector<std::string> parse_policies(std::string_view text);  // "lru,scip:literal=true"
std::vector<CacheSize> parse_sizes(std::string_view text);       // "1%,64GiB,585474680"
FetchLatency parse_fetch_latency(std::string_view text);         // "100ms", "500req"
Warmup parse_warmup(std::string_view text);                      // "20%", "6h", "100000req"
double parse_sample(std::string_view text);                      // "1%", "0.01"
std::vector<std::size_t> parse_nodes(std::string_view text);     // "4,32"
std::vector<Dispatch> parse_dispatches(std::string_view text);   // "static,adaptive"
Span parse_window(std::string_view text);                        // "1%", "10min", "50000req"

std::string_view to_string(Dispatch dispatch);

}  // namespace larder::sim
