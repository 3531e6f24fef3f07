#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "lab/sim/options.hpp"
#include "lab/trace/source.hpp"
#include "policies/registry.hpp"

namespace larder::sim {

// What became of some requests. Each is a true hit, a delayed hit or a miss, and only a miss
// reaches the origin.
struct Counts {
  std::uint64_t requests = 0;
  std::uint64_t bytes = 0;
  std::uint64_t misses = 0;
  std::uint64_t miss_bytes = 0;
  std::uint64_t delayed_hits = 0;
  double seconds_waited = 0;

  std::uint64_t hits() const { return requests - misses - delayed_hits; }
  double miss_ratio() const;
  double byte_miss_ratio() const;
  // In the unit of `latency`.
  double mean_latency(const FetchLatency& latency) const;
  // What `objective` wants less of.
  double cost(policies::Objective objective) const;

  Counts& operator+=(const Counts& other);
  bool operator==(const Counts&) const = default;
};

// What only a cluster has.
struct ClusterFacts {
  std::size_t nodes = 1;
  Dispatch dispatch = Dispatch::fixed;
  // The busiest node's requests over the mean, less 1: window by window, and over the whole run.
  double imbalance = 0;
  double overall_imbalance = 0;
  std::uint64_t moves = 0;  // With those of the warm-up.
  // Hits that a new owner got from the old one.
  std::uint64_t peer_hits = 0;
  std::uint64_t peer_bytes = 0;
};

// One policy or bound at one size.
struct Run {
  std::string policy;  // With its parameters.
  // Only an online policy can be recommended; the other kinds are bounds.
  policies::Kind kind = policies::Kind::online;
  std::uint64_t cache_bytes = 0;
  // False for what only Options::references added.
  bool asked = true;

  Counts total;
  // One for each of Results::periods. Empty for a bound that has only a total.
  std::vector<Counts> timeline;

  // These cover the warm-up too.
  std::uint64_t evictions = 0;
  std::uint64_t bytes_written = 0;
  double cpu_seconds = 0;
  // At the end of the trace.
  std::uint64_t objects = 0;
  std::uint64_t policy_memory = 0;
  std::vector<policies::Gauge> gauges;

  std::optional<ClusterFacts> cluster;
};

// The trace as it was simulated: with its warm-up, and after sampling.
struct TraceFacts {
  std::string name;
  std::uint64_t requests = 0;
  std::uint64_t bytes = 0;
  std::uint64_t objects = 0;
  std::uint64_t distinct_bytes = 0;  // Each object at its largest.
  // Requests whose size differs from that of the object's previous request.
  std::uint64_t size_changes = 0;
  // There were too many objects to count: the last three figures are estimates.
  bool estimated = false;
  Time first_time;
  Time last_time;
  bool whole_seconds = true;
  trace::Tally tally;
};

// A stretch of the counted requests. All but the last have the same number.
struct Period {
  std::uint64_t first_request = 0;
  Time start;
};

struct Results {
  Options options;
  TraceFacts trace;
  std::uint64_t warmup_requests = 0;
  // In the order given. With a sample, these are the sizes that the smaller caches stand for.
  std::vector<std::uint64_t> sizes;
  // Each policy at each size, a policy's runs together.
  std::vector<Run> runs;
  // The same as clusters, whose nodes share that size.
  std::vector<Run> clusters;
  // At most 128.
  std::vector<Period> periods;
  // LRU at eight sizes to each doubling, ascending, with totals only. May be empty.
  std::vector<Run> lru_curve;

  // Null when it was not run.
  const Run* find(std::string_view policy, std::uint64_t cache_bytes) const;
  // The online policy that does best for the objective. LRU wins a tie.
  const Run* best(std::uint64_t cache_bytes) const;
  // The share of LRU's cost that `run` saves, which is negative for a loss.
  std::optional<double> saving(const Run& run) const;
  // The best policy at the smallest size that gives nine tenths of the greatest benefit seen.
  const Run* recommended() const;

  // A plain sentence on what the recommended run saves against LRU. Empty without both.
  std::string verdict() const;
  // What a reader should know before trusting the figures, besides the tally's notes.
  std::vector<std::string> notes() const;
};

}  // namespace larder::sim
