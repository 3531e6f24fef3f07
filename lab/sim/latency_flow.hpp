#pragma once

#include <vector>

#include "lab/sim/foresight.hpp"

namespace larder::sim {

// The least latency of a cache that may hold parts of objects, which no real cache can beat.
//
// Each object is a unit of flow through its own requests, and passes each as a miss or as a hit. An
// arc out of a miss costs its aggregate delay and skips the requests that wait for it. An arc into
// a hit takes the object's room from the end of the fetch, or from the last hit; an arc into a miss
// takes none. The objects share the cache's room at every moment.
struct LatencyFlow {
  // What each request is, in shares from 0 to 1. The rest of it is a delayed hit.
  std::vector<double> hits;
  std::vector<double> misses;
};

// Loads COIN-OR's Clp, so that a run can fail at its start. Both throw UserError.
void load_clp();
LatencyFlow solve_latency_flow(const Foresight& trace);

}  // namespace larder::sim
