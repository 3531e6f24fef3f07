#pragma once

namespace larder::cli {

// From now on the first SIGINT or SIGTERM is only noted. A second of its kind ends the process.
void catch_stop_signals();

bool stop_signalled();
void wait_for_stop_signal();

}  // namespace larder::cli
