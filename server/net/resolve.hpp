#pragma once

#include <functional>
#include <string>
#include <vector>

#include "base/ip.hpp"

namespace larder::net {

struct Resolved {
  std::vector<IpAddress> addresses;
  std::string error;  // Why there are none.
};

// Asks the system's resolver, and so may block for seconds. IPv4 addresses come first.
Resolved resolve(const std::string& host);

using Resolver = std::function<Resolved(const std::string& host)>;

}  // namespace larder::net
