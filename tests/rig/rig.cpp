#include "tests/rig/rig.hpp"

#include <fmt/core.h>

#include "config/load.hpp"

namespace larder::test {

TestNode::TestNode(const std::string& yaml, node::Surroundings surroundings)
    : surroundings_(std::move(surroundings)), config_(configure(yaml)) {
  surroundings_.clock = &clock;
  restart();
}

config::Config TestNode::configure(const std::string& yaml) const {
  const std::string defaults =
      "<<: {listen: '127.0.0.1:0', admin: '127.0.0.1:0', threads: 2,\n"
      "     store: {path: store, size: 256MiB, ram: 16MiB}}\n";
  return config::load(directory.write("larder.yaml", defaults + yaml), {.admin_token = {}});
}

void TestNode::restart() {
  node.reset();
  node.emplace(config_, surroundings_);
}

bool TestNode::reload(const std::string& yaml) {
  return node->reload([&] { return configure(yaml); });
}

Message TestNode::ask(std::string_view method, std::string_view target,
                      std::string_view fields) const {
  Wire wire(address());
  wire.ask(method, target, fields);
  return wire.read();
}

Message TestNode::get(std::string_view target, std::string_view fields) const {
  return ask("GET", target, fields);
}

std::deque<Wire> TestNode::begin(std::size_t count, std::string_view target,
                                 std::string_view fields) const {
  std::deque<Wire> clients;
  while (clients.size() < count) clients.emplace_back(address()).ask("GET", target, fields);
  settle();
  return clients;
}

void TestNode::settle() const {
  // Connections go to the threads in turn, and each thread takes its own in order.
  for (unsigned round = 0; round < 2 * config_.threads; ++round) ask("GET", "not-a-target");
}

void TestNode::outwait_clients(Duration step) {
  await([&] {
    clock.advance(step);
    return metrics().total("larder_open_connections") == 0;
  });
}

Message TestNode::admin(std::string_view target, std::string_view post) const {
  Wire wire(node->admin_address());
  wire.ask(post.empty() ? "GET" : "POST", target,
           fmt::format("Host: localhost\r\nContent-Length: {}\r\n", post.size()));
  wire.send(post);
  return wire.read();
}

Samples TestNode::metrics() const {
  return Samples(admin("/metrics").body);
}

void TestNode::await_metric(const std::string& name, double at_least) const {
  await([&] { return metrics().total(name) >= at_least; });
}

Rig::Rig(Origin::Script script, const std::string& yaml, node::Surroundings surroundings)
    : HasOrigin{Origin(std::move(script))},
      TestNode(HasOrigin::with_origin(yaml), std::move(surroundings)) {}

std::string HasOrigin::with_origin(std::string yaml) const {
  constexpr std::string_view kMark = "ORIGIN";
  if (yaml.find(kMark) == std::string::npos) yaml += "\norigin: ORIGIN\n";
  for (std::size_t at = 0; (at = yaml.find(kMark)) != std::string::npos;) {
    yaml.replace(at, kMark.size(), origin.url());
  }
  return yaml;
}

void await(const std::function<bool()>& condition) {
  const auto give_up = std::chrono::steady_clock::now() + std::chrono::minutes(1);
  while (!condition()) {
    if (std::chrono::steady_clock::now() > give_up) throw std::runtime_error("it never happened");
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
}

}  // namespace larder::test
