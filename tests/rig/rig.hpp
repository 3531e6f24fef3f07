#pragma once

#include <deque>

#include "server/node/node.hpp"
#include "tests/rig/origin.hpp"
#include "tests/support/samples.hpp"
#include "tests/support/temp_dir.hpp"

namespace larder::test {

// A node in this process, on two threads and a clock that moves only when told to.
class TestNode {
 public:
  // `yaml` is laid over a configuration with free ports and a store of 256 MiB.
  explicit TestNode(const std::string& yaml, node::Surroundings surroundings = {});

  HostPort address() const { return node->addresses().front(); }
  // Each on a new connection.
  Message ask(std::string_view method, std::string_view target, std::string_view fields = {}) const;
  Message get(std::string_view target, std::string_view fields = {}) const;
  // Sends the requests, and returns once the node has taken them in.
  std::deque<Wire> begin(std::size_t count, std::string_view target,
                         std::string_view fields = {}) const;

  // Returns once the node has done all that it can with what was sent so far.
  void settle() const;
  // Moves the clock on until the node has given up on every connection.
  void outwait_clients(Duration step);

  Message admin(std::string_view target, std::string_view post = {}) const;
  Samples metrics() const;
  // For what the node does after it has answered. Throws after a minute.
  void await_metric(const std::string& name, double at_least) const;

  bool reload(const std::string& yaml);
  void restart();

  TempDir directory;
  ManualClock clock;
  std::optional<node::Node> node;

 private:
  config::Config configure(const std::string& yaml) const;

  node::Surroundings surroundings_;
  config::Config config_;
};

struct HasOrigin {
  std::string with_origin(std::string yaml) const;

  Origin origin;
};

// A node in front of one scripted origin. "ORIGIN" in `yaml` stands for its URL, and is the origin
// of everything if `yaml` does not use it.
struct Rig : HasOrigin, TestNode {
  explicit Rig(Origin::Script script, const std::string& yaml = {},
               node::Surroundings surroundings = {});
};

// Polls. Throws after a minute.
void await(const std::function<bool()>& condition);

}  // namespace larder::test
