#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "lab/trace/source.hpp"

namespace larder::stats {

// How often LRU holds an object for nothing, after "Smart Cache Insertion and Promotion Policy for
// Content Delivery Networks". An object's last miss or hit is left out if it is still held at the
// end, when its fate is unknown.
struct ZeroReuse {
  std::uint64_t cache_bytes = 0;
  double miss_ratio = 0;
  double of_misses = 0;  // The object left without a hit.
  double of_hits = 0;    // The object left without another.
};

// A line through the logarithms of rank and number of requests.
struct ZipfFit {
  double exponent = 0;
  double r_squared = 0;
};

struct Stats {
  std::uint64_t requests = 0;
  std::uint64_t bytes = 0;
  std::uint64_t objects = 0;
  // Here and below, each object counts at its largest size.
  std::uint64_t distinct_bytes = 0;
  std::uint64_t size_changes = 0;
  // What a cache without a limit misses: first requests, and changes of size.
  std::uint64_t compulsory_bytes = 0;
  Time first_time;
  Time last_time;

  std::uint64_t median_size = 0;
  std::uint64_t p90_size = 0;
  std::uint64_t p99_size = 0;
  std::uint64_t max_size = 0;

  std::uint64_t one_hit_objects = 0;
  std::uint64_t one_hit_bytes = 0;
  std::uint64_t top_percent_requests = 0;  // For the most requested 1% of the objects.
  std::optional<ZipfFit> zipf;             // Unset when too few objects come again.
  std::vector<ZeroReuse> zero_reuse;       // At 0.5%, 1%, 5% and 10% of the distinct bytes.

  trace::Tally tally;
};

// Takes two passes, and about 60 bytes for each object. Throws UserError.
Stats measure(const trace::Source& source);

ZeroReuse measure_zero_reuse(const trace::Source& source, std::uint64_t cache_bytes);

std::string to_table(const Stats& stats);
std::string to_json(const Stats& stats);

}  // namespace larder::stats
