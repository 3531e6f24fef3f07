#pragma once

#include <string>
#include <string_view>

#include "lab/sim/results.hpp"

namespace larder::sim {

enum class Format { table, json, csv };

// Throws UserError.
Format parse_format(std::string_view text);

// The runs that were asked for, then LRU's curve if it was. The text is the same on every run,
// unless `timing` adds each run's processor time.
std::string print(const Results& results, Format format, bool timing = false);

// "Simulating: 42% (12.3 million requests), 1.5 min left", given the time spent on that stage.
std::string describe(const Progress& progress, Duration elapsed);

}  // namespace larder::sim
