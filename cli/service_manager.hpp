#pragma once

#include <string_view>

namespace larder::cli {

// Sends lines such as "READY=1" to systemd, as sd_notify(3) describes. Without $NOTIFY_SOCKET it
// does nothing, and a failure is only logged.
void notify_service_manager(std::string_view state);

}  // namespace larder::cli
