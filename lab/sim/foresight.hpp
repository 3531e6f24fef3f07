#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "lab/sim/job.hpp"

namespace larder::sim {

// A whole trace, with what a miss of each request would lead to when every fetch takes as long.
// The latency bounds plan on it. Requests are named by their positions.
class Foresight {
 public:
  static constexpr std::uint32_t kNone = UINT32_MAX;

  struct Request {
    Time time;
    std::uint64_t size = 0;
    std::uint64_t cost = 0;
    std::uint32_t period = kWarmupPeriod;
    std::uint32_t next = kNone;  // For the same object.

    // The rest is for a miss. Its fetch ends just before request `arrival`, and `after` is the
    // object's first request from then on.
    std::uint32_t arrival = 0;
    std::uint32_t after = kNone;
    // The counted requests that wait for the fetch, this one included, and their aggregate delay.
    std::uint32_t waiters = 0;
    Duration delay{0};
  };

  // How far a cache should go out of its way to hit each request, from 0 to 1. Belady-AD decides
  // between equals, and so decides everything when `shares` is empty.
  struct Plan {
    std::vector<float> shares;
    // Whether to let go of an object whose share is zero even when there is room. A miss can pay,
    // as it starts a fetch ahead of a burst.
    bool strict = false;
    std::size_t samples = SIZE_MAX;  // The residents that each eviction looks at.
  };

  // Reads `limit`, the most requests to take. Throws UserError without a fetch latency.
  Foresight(const Task& task, policies::Parameters& parameters, std::uint64_t default_limit);

  // Throws UserError beyond the limit.
  void add(std::span<const Event> events);
  // Call after the last `add`, and before the rest.
  void complete();

  const std::vector<Request>& requests() const { return requests_; }
  std::uint64_t capacity() const { return capacity_; }
  Duration fetch_time() const { return fetch_time_; }

  // Runs a cache that follows `plan` as far as its capacity allows.
  Outcome play(const Plan& plan) const;

 private:
  std::string name_;
  std::uint64_t limit_;
  std::uint64_t capacity_;
  std::uint64_t seed_;
  Duration fetch_time_;
  std::vector<Request> requests_;
};

}  // namespace larder::sim
