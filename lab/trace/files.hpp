#pragma once

#include <memory>
#include <string>
#include <vector>

#include "lab/trace/options.hpp"
#include "lab/trace/source.hpp"

namespace larder::trace {

enum class Passes {
  one,   // The source will be opened once, so a pipe can be read as it comes.
  many,  // A pipe is first copied to a temporary file.
};

// Trace files as one trace; "-" is standard input. Throws UserError for a file that cannot be
// opened. Lines that a file gains from now on are not read.
std::unique_ptr<Source> open_files(const std::vector<std::string>& paths,
                                   const ReadOptions& options = {}, Passes passes = Passes::many);

}  // namespace larder::trace
