#pragma once

#include <memory>
#include <optional>
#include <string>

#include "lab/trace/options.hpp"
#include "lab/trace/size_tolerance.hpp"
#include "lab/trace/source.hpp"
#include "lab/trace/stream.hpp"

namespace larder::trace {

// A request as its file states it: the time may go back, and the size may be zero.
struct Record {
  Request request;
  std::uint64_t place = 0;     // The number of its line, or of its record.
  bool is_size_exact = false;  // It is a Content-Length, whatever the file's other sizes count.
};

// So many requests at the start of a file show its order and what its sizes count.
inline constexpr std::size_t kRequestsReadAhead = 8192;

// The requests of one file.
class Records {
 public:
  struct Traits {
    std::string name;  // What stands before a place in a message.
    bool has_times = true;
    bool is_unordered = false;
    SizeKind size_kind = SizeKind::body;
  };

  virtual ~Records() = default;
  // False at the end, after which it must not be called. Throws UserError.
  virtual bool next(Record& record) = 0;
  virtual Traits traits() const = 0;
  // By the lines read so far. Nothing if they are too few to tell.
  virtual std::optional<SizeTolerance> size_tolerance() const { return SizeTolerance(); }
};

// The arguments must outlive the result, which adds to `tally` as it goes. Throws UserError.
std::unique_ptr<Records> text_records(Window window, const std::string& file,
                                      const ReadOptions& options, Tally& tally);

}  // namespace larder::trace
