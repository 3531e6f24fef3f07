#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>

#include "lab/sim/job.hpp"
#include "lab/sim/object_table.hpp"
#include "policies/engine.hpp"

namespace larder::sim {

// A cache in front of an origin, run by the node's own engine.
//
// With a fetch latency it follows Atre et al., "Caching with Delayed Hits" (SIGCOMM 2020): an
// object is offered to the cache when its fetch ends, and requests for it wait until then.
class CacheRun final : public Job {
 public:
  explicit CacheRun(const Task& task);

  void consume(std::span<const Event> events) override;
  Outcome finish() override;

  // For a cluster, whose nodes copy from each other at no cost in time or origin traffic.
  // Whether the object is neither here nor on its way.
  bool lacks(const Event& event);
  // Serves the request if it is a hit, and otherwise leaves no trace of it.
  bool lend(const Event& event);
  // Serves with a peer's copy a request for what this cache lacks.
  void borrow(const Event& event);

 private:
  struct Fetch {
    Event latest;  // The last request to wait for it.
    Time due;
  };

  void serve(const Event& event);
  void report_miss(const Event& event);
  [[gnu::noinline]] void await_fetch(const Event& event);
  [[gnu::noinline]] void end_fetches(const policies::Access& now);
  void store(const Event& event);

  ObjectTable objects_;
  policies::Engine engine_;
  absl::flat_hash_map<std::uint64_t, Fetch> fetches_;
  // Every fetch takes as long, so they end in the order in which they began.
  std::deque<std::pair<Time, std::uint64_t>> arrivals_;
  Outcome outcome_;
};

}  // namespace larder::sim
