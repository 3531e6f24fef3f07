#pragma once

#include <string>

#include "server/admin/status.hpp"
#include "server/telemetry/recorder.hpp"

namespace larder::admin {

// The body of GET /metrics, in Prometheus's text format.
std::string scrape(const telemetry::Recorder& recorder, const NodeStatus& status);

}  // namespace larder::admin
