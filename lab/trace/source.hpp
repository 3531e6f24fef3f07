#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.hpp"

namespace larder::trace {

struct Request {
  // Never earlier than the request before it. A trace without dates counts from the epoch, and one
  // without times has a request each second.
  Time time;
  // A numeric id is kept as it is; any other is hashed.
  std::uint64_t id = 0;
  // At least 1. The same id may come again with another size.
  std::uint64_t size = 1;

  bool operator==(const Request&) const = default;
};

// What a reader did with the lines that it could not take as they stood.
struct Tally {
  struct Count {
    std::uint64_t lines = 0;
    std::string first;  // "access.log:17"
  };
  // By reason, such as "the method is not GET". Reasons hold no text from the trace.
  using Counts = std::map<std::string, Count, std::less<>>;

  Counts left_out;
  Counts adjusted;
  // Sentences on what the files did not state, such as the meaning of their columns.
  std::set<std::string> assumptions;
  std::set<std::string> formats;
  bool has_times = true;
  bool has_sizes = true;  // False if any file has none.
  // Of those left out, the lines that may have been requests, such as one whose size is null.
  std::uint64_t unreadable_lines = 0;

  // `place` is a line's number in `file`.
  static void note(Counts& counts, std::string_view reason, const std::string& file,
                   std::uint64_t place);

  std::uint64_t lines_left_out() const;
  // A sentence for each reason, for standard error or a report. Empty for a clean trace.
  std::vector<std::string> notes() const;
  // A line for each gap in the trace that makes figures wrong, to print with the figures.
  std::string warnings() const;
};

// One pass over a trace, for one thread. It must not outlive its source.
class Reader {
 public:
  virtual ~Reader() = default;
  // Some thousands of requests, valid until the next call; empty only at the end. Throws UserError,
  // naming file and line, for input that cannot be read, and for a trace without any request.
  virtual std::span<const Request> next() = 0;
  // The share read so far, from 0 to 1. Unknown for a pipe.
  virtual std::optional<double> progress() const = 0;
  // Complete once next() has come back empty.
  virtual Tally tally() const { return {}; }
};

// A trace that gives the same requests on every pass. Threads may each open their own at once.
class Source {
 public:
  virtual ~Source() = default;
  virtual std::unique_ptr<Reader> open() const = 0;
  // For people. It may hold any text.
  virtual std::string name() const = 0;
};

inline constexpr std::size_t kBatchRequests = 8192;

// The requests must keep the promises of Request.
std::unique_ptr<Source> from_memory(std::vector<Request> requests, std::string name = "memory");

// Every request for `share` (above 0, at most 1) of the objects, chosen by a hash of the id.
std::unique_ptr<Source> sampled(std::unique_ptr<Source> source, double share,
                                std::uint64_t seed = 0);

// The first `requests` requests.
std::unique_ptr<Source> limited(std::unique_ptr<Source> source, std::uint64_t requests);

// Each object at the largest size that the trace gives it. Reads the trace once, here, and holds
// about 30 bytes for each object.
std::unique_ptr<Source> at_largest_sizes(std::unique_ptr<Source> source);

// Calls `on_batch` with the share of a pass that is read so far, on the thread that reads.
std::unique_ptr<Source> watched(std::unique_ptr<Source> source,
                                std::function<void(std::optional<double>)> on_batch);

std::vector<Request> read_all(const Source& source);

// One pass, calling `visit` with each request.
template <typename Visit>
Tally for_each_request(const Source& source, Visit visit) {
  const auto reader = source.open();
  for (auto batch = reader->next(); !batch.empty(); batch = reader->next()) {
    for (const Request& request : batch) visit(request);
  }
  return reader->tally();
}

}  // namespace larder::trace
