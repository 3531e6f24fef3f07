#pragma once

#include <array>
#include <string_view>

#include "lab/trace/output.hpp"
#include "lab/trace/source.hpp"

namespace larder::trace {

enum class OutputFormat {
  lrb,             // "time id size", in whole seconds.
  csv,             // With a header, to the microsecond.
  oracle_general,  // Takes two passes, and 8 bytes of memory for each request.
};
inline constexpr auto kOutputFormatNames =
    std::to_array<std::string_view>({"lrb", "csv", "oracle-general"});

struct WriteOptions {
  OutputFormat format = OutputFormat::lrb;
  // Numbers the objects from 0 as they appear, so that no URL can be confirmed from its hash.
  bool renumber = false;
};

struct Written {
  std::uint64_t requests = 0;
  bool rounded_times = false;
  Tally tally;
};

// The caller commits `output`. Throws UserError.
Written write_trace(const Source& source, const WriteOptions& options, Output& output);

}  // namespace larder::trace
