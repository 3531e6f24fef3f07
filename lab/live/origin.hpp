#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "base/address.hpp"
#include "base/units.hpp"
#include "lab/trace/source.hpp"

namespace larder::live {

struct OriginOptions {
  HostPort listen{"127.0.0.1", 0};
  // Gives each id the size of its first request, and makes other ids 404. Read once, at the start.
  const trace::Source* trace = nullptr;
  // Of every object when there is no trace, unless the URL says ?size=.
  std::uint64_t default_size = 32 * kKiB;
  // Multiplies the sizes of the trace: see scaled_size.
  double scale = 1;
  // Before each answer, unless the URL says ?delay=.
  Duration delay{0};
  // Unless the URL says ?max-age=.
  Duration max_age = std::chrono::days(365);
};

// Counted before sending, so a client that has its answer finds it here. Requests for the tally
// itself are not counted.
struct OriginTally {
  std::uint64_t requests = 0;
  std::uint64_t bytes = 0;  // Of the bodies of objects.
  std::uint64_t not_modified = 0;
  std::uint64_t connections = 0;
};

// A web server whose objects are generated (see Body), for tests, benchmarks and the demo. It
// serves on a thread of its own from construction to destruction. Any thread may call it.
class Origin {
 public:
  // Throws UserError.
  explicit Origin(const OriginOptions& options = {});
  ~Origin();

  // With the port that was bound.
  const HostPort& address() const;
  // "http://127.0.0.1:40123"
  std::string url() const;
  OriginTally tally() const;
  // What the reader made of the trace.
  const trace::Tally& trace_tally() const;

 private:
  class Server;
  std::unique_ptr<Server> server_;
};

// Rounded to the nearest byte, and at least 1.
std::uint64_t scaled_size(std::uint64_t size, double scale);

}  // namespace larder::live
