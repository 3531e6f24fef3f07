#pragma once

#include "lab/sim/options.hpp"
#include "lab/sim/results.hpp"
#include "lab/trace/source.hpp"

namespace larder::sim {

// Runs every policy at every size, side by side in one pass over the trace. The results depend on
// the seed, and not on the number of threads. Throws UserError.
Results simulate(const trace::Source& source, const Options& options);

// Whether `simulate` will read the trace twice, to learn its size or its future first. Throws
// UserError for options that it would refuse.
bool reads_twice(const Options& options);

}  // namespace larder::sim
