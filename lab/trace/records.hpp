#pragma once

#include <memory>
#include <string>

#include "lab/trace/options.hpp"
#include "lab/trace/source.hpp"
#include "lab/trace/stream.hpp"

namespace larder::trace {

// The requests of one file as it states them: a time may go back, and a size may be zero.
class Records {
 public:
  virtual ~Records() = default;
  // False at the end. Throws UserError.
  virtual bool next(Request& request) = 0;
  // The line, or the binary record, of the last request.
  virtual std::uint64_t place() const = 0;
  virtual bool has_times() const = 0;
  virtual bool sizes_include_headers() const { return false; }
};

// The arguments must outlive the result, which adds to `tally` as it goes. Throws UserError.
std::unique_ptr<Records> text_records(Window window, const std::string& file,
                                      const ReadOptions& options, Tally& tally);

}  // namespace larder::trace
