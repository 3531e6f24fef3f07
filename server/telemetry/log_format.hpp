#pragma once

#include <string>

#include "config/config.hpp"
#include "server/telemetry/log_queue.hpp"

namespace larder::telemetry {

// Exactly one line, with its newline, whatever bytes the client sent.
void append_log_line(std::string& out, const LogEntry& entry, config::LogFormat format);

}  // namespace larder::telemetry
