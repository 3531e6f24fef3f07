#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "lab/sim/options.hpp"
#include "lab/sim/results.hpp"
#include "policies/parameters.hpp"

namespace larder::sim {

inline constexpr std::uint32_t kWarmupPeriod = 0;
// The cost of an object above Options::max_object_size, which fits no cache.
inline constexpr std::uint64_t kUnstorable = UINT64_MAX;

// A request, made ready once for all the jobs.
struct Event {
  std::uint64_t id = 0;
  std::uint64_t size = 0;  // What a miss fetches.
  std::uint64_t cost = 0;  // What it takes in a cache.
  // `next_position` is set only if a job needs the future. It is kNever when the object next comes
  // with another size, since this copy is then of no more use.
  policies::Access access;
  std::uint32_t period = kWarmupPeriod;
};

// Is given the whole trace in order, a block at a time, by one thread at a time.
class Consumer {
 public:
  virtual ~Consumer() = default;
  virtual void consume(std::span<const Event> events) = 0;
};

// What a job found. The simulator fills in the requests and bytes, and drops the warm-up.
struct Outcome {
  void miss(const Event& event) {
    Counts& counts = during(event);
    ++counts.misses;
    counts.miss_bytes += event.size;
    counts.seconds_waited += to_seconds(event.access.fetch_time);
  }

  void delayed_hit(const Event& event, Duration wait) {
    Counts& counts = during(event);
    ++counts.delayed_hits;
    counts.seconds_waited += to_seconds(wait);
  }

  Counts& during(const Event& event) {
    if (event.period >= periods.size()) [[unlikely]] {
      periods.resize(event.period + 1);
    }
    return periods[event.period];
  }

  std::vector<Counts> periods;
  // In place of `periods`, for a bound that cannot say when its misses happen.
  std::optional<Counts> total;

  std::uint64_t evictions = 0;
  std::uint64_t bytes_written = 0;
  std::uint64_t objects = 0;
  std::uint64_t policy_memory = 0;
  std::vector<policies::Gauge> gauges;
  std::optional<ClusterFacts> cluster;
};

// One policy or bound at one size. Jobs run side by side and share nothing. One that needs the
// whole trace at once keeps the events, and does its work in `finish`. Both may throw UserError.
class Job : public Consumer {
 public:
  virtual Outcome finish() = 0;
};

// What a job is made from. The options outlive the job.
struct Task {
  const Options& options;
  std::string spec;
  std::uint64_t capacity = 0;
  // Known in advance only to a job that needs the future.
  std::uint64_t warmup_requests = 0;
};

// Making a bound is cheap: the simulator makes one and throws it away to check its parameters.
using BoundFactory = std::unique_ptr<Job>(const Task& task, policies::Parameters& parameters);

// These throw UserError. job.cpp lists the bounds.
std::unique_ptr<Job> make_job(const Task& task);
void check_spec(const std::string& spec, const Options& options);
bool needs_future(const std::string& spec);

}  // namespace larder::sim
