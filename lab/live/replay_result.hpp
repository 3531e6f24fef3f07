#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "lab/live/latencies.hpp"
#include "lab/trace/source.hpp"

namespace larder::live {

struct ReplayResult {
  struct Target {
    std::string url;
    std::uint64_t requests = 0;
    std::uint64_t errors = 0;
  };
  struct Failure {
    std::uint64_t requests = 0;
    std::string first;  // Its URL.
  };

  std::uint64_t requests = 0;
  // Requests that did not get a 200 with the whole, right body.
  std::uint64_t errors = 0;
  // Those errors that delivered a wrong byte, or passed off a part as the whole. A transfer that
  // visibly broke off is not among them.
  std::uint64_t wrong_bytes = 0;
  std::map<std::string, Failure> failures;  // By cause.
  std::vector<Target> targets;

  // The rest covers only the requests without an error.
  std::uint64_t hits = 0;
  std::uint64_t collapsed = 0;
  std::uint64_t revalidated = 0;
  std::uint64_t misses = 0;
  std::uint64_t unlabelled = 0;  // Misses by default: no cache said what it did.
  std::uint64_t bytes = 0;
  std::uint64_t miss_bytes = 0;
  Latencies latency;
  Latencies first_byte;

  Duration elapsed{0};
  bool complete = true;  // False when it was stopped, or gave up.
  trace::Tally trace_tally;

  double miss_ratio() const;
  double byte_miss_ratio() const;

  std::string to_json() const;
  std::string to_table() const;
};

}  // namespace larder::live
