#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "server/store/stats.hpp"

namespace larder::admin {

enum class Phase { starting, ready, draining };

struct OriginStatus {
  std::string route;
  std::string url;
  bool healthy = true;
  std::uint64_t active = 0;  // Requests under way.
};

// What the node knows of itself at one moment.
struct NodeStatus {
  Phase phase = Phase::starting;
  std::string objective;
  std::uint64_t open_connections = 0;
  std::uint64_t refused_connections = 0;  // Since the start, as are the next two.
  std::uint64_t reloads = 0;              // That took effect.
  std::uint64_t failed_reloads = 0;
  bool last_reload_failed = false;
  std::vector<OriginStatus> origins;
  store::Stats store;
};

// Called on the admin listener's loop, for each scrape and each readiness probe.
using StatusSource = std::function<NodeStatus()>;

}  // namespace larder::admin
