#pragma once

#include <string>
#include <string_view>

#include "lab/sim/results.hpp"

namespace larder::sim {

enum class Format { table, json, csv };

// Throws UserError.
Format parse_format(std::string_view text);

// The runs that were asked for, each with its clusters, then LRU's curve if it was. The text is the
// same on every run, unless `timing` adds each run's processor time.
std::string print(const Results& results, Format format, bool timing = false);

}  // namespace larder::sim
