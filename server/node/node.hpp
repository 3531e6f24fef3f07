#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "config/config.hpp"
#include "server/net/resolve.hpp"
#include "server/store/device.hpp"

namespace larder::node {

// What a node takes from the world. Tests replace them.
struct Surroundings {
  const Clock* clock = &system_clock();
  net::Resolver resolver = net::resolve;
  std::shared_ptr<store::Device> device;  // In place of the store's path, if set.
};

// A running edge node. Call it from one thread.
class Node {
 public:
  // Binds, opens the store and starts to serve. Throws UserError.
  explicit Node(const config::Config& config, const Surroundings& surroundings = {});
  // Cuts the connections that are left, and closes the store.
  ~Node();

  // With the ports that were bound.
  std::vector<HostPort> addresses() const;
  HostPort admin_address() const;

  // Takes what `load` gives, without dropping a connection. If that or anything in it fails, logs
  // why, keeps the old settings and gives false.
  bool reload(const std::function<config::Config()>& load);
  // For after the access log has been renamed.
  void reopen_log();
  // Stops accepting, and lets the requests under way finish. /readyz says so from now on.
  void drain();
  // Whether they have, or the drain timeout has passed.
  bool drained() const;

 private:
  class Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace larder::node
