#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "base/address.hpp"
#include "lab/live/replay_result.hpp"
#include "lab/trace/source.hpp"

namespace larder::live {

struct ReplayOptions {
  // Requests go to each in turn.
  std::vector<ServerUrl> targets;
  // The Host of every request. Empty means the first target's, so that all targets see one site.
  std::string host;
  // Requests in flight at most. With 1, they are answered in the order of the trace.
  unsigned connections = 64;
  // Open loop, at the trace's pace times this. Unset, a request follows the last answer at once.
  std::optional<double> speed;
  // For a connection that makes no progress. The replay gives up when every request for this long
  // has failed.
  Duration timeout = std::chrono::seconds(30);
  // Goes round the trace as often as it takes to last this long.
  std::optional<Duration> duration;
  // Asks for /ID?size=N, with the trace's size times this, so that the origin needs no trace.
  std::optional<double> send_size;
  // Called twenty times a second, with the share done. False stops the replay at once: requests
  // in flight are dropped and not counted.
  std::function<bool(const ReplayResult&, std::optional<double> done)> on_progress;
};

// Asks for /ID for each request of the trace, on the calling thread, and checks each body against
// what Origin generates. A failed request is counted, not thrown. Throws UserError for a trace
// that cannot be read and for a target that is not http or does not resolve.
ReplayResult replay(const trace::Source& source, const ReplayOptions& options);

}  // namespace larder::live
