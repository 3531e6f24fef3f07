#pragma once

#include <memory>

#include "config/config.hpp"
#include "server/net/loop.hpp"
#include "server/telemetry/access_log.hpp"
#include "server/telemetry/advisor/advisor.hpp"
#include "server/telemetry/history.hpp"
#include "server/telemetry/traffic.hpp"

namespace larder::telemetry {

// All that a node records of its traffic. It lives as long as the node, so counters survive a
// reload, and it must outlive its reporters. Any thread may call it.
struct Recorder {
  // At the start and on each reload: opens the access log anew, and starts the series of new routes
  // at zero. Throws UserError, and changes nothing, if the log cannot be opened.
  void configure(const config::Config& config, const store::Stats& store);
  // One for each network thread.
  std::unique_ptr<Reporter> make_reporter();
  // Samples the counters into the history, on `loop` and by its clock. Call it once.
  void keep_history(net::Loop& loop);

  const Time started = system_clock().now();
  Traffic traffic;
  History history;
  AccessLog log;
  advisor::Advisor advisor;
};

}  // namespace larder::telemetry
