#pragma once

#include <string>

#include "lab/sim/results.hpp"

namespace larder::report {

// One HTML page that loads nothing and runs no script. It is at its best with the runs that
// sim::Options::references adds, and leaves out what it lacks the figures for.
std::string render(const sim::Results& results);

}  // namespace larder::report
