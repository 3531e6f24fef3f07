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
// opened. Lines that a file gains from now on are not read. Files with times are merged by time,
// whatever their order here.
std::unique_ptr<Source> open_files(const std::vector<std::string>& paths,
                                   const ReadOptions& options = {}, Passes passes = Passes::many);

// For ReadOptions::size_of, from a file of "id size" lines. Throws UserError.
std::function<std::optional<std::uint64_t>(std::uint64_t)> read_sizes(const std::string& path);

}  // namespace larder::trace
