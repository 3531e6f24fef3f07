#pragma once

#include <arpa/inet.h>
#include <poll.h>
#include <unistd.h>

#include <array>
#include <atomic>

#include "base/text.hpp"
#include "tests/rig/cluster.hpp"

namespace larder::test {

// Carries connections on loopback to one node, and fails as the test tells it to.
class Cable {
 public:
  Cable() : listener_(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
    sockaddr_in address = loopback(0);
    socklen_t size = sizeof address;
    auto* const generic = reinterpret_cast<sockaddr*>(&address);
    if (::bind(listener_, generic, size) != 0 || ::listen(listener_, SOMAXCONN) != 0 ||
        ::getsockname(listener_, generic, &size) != 0) {
      throw std::runtime_error("cannot listen");
    }
    name_ = "127.0.0.1:" + std::to_string(ntohs(address.sin_port));
    acceptor_ = std::thread([this] {
      for (int socket = 0; (socket = ::accept4(listener_, nullptr, nullptr, SOCK_CLOEXEC)) >= 0;) {
        ++connections;
        carriers_.emplace_back([this, socket] { carry(socket); });
      }
    });
  }

  ~Cable() {
    budget = 0;
    ::shutdown(listener_, SHUT_RDWR);
    acceptor_.join();
    for (std::thread& carrier : carriers_) carrier.join();
    ::close(listener_);
  }

  const std::string& name() const { return name_; }

  // What each side has sent.
  std::string to_node() { return recorded(0); }
  std::string from_node() { return recorded(1); }

  std::atomic<std::uint16_t> port{0};
  // After this many more bytes from the node, every connection is closed, and so are later ones.
  std::atomic<std::int64_t> budget{INT64_MAX};
  std::atomic<bool> frozen{false};
  std::atomic<int> connections{0};

 private:
  static sockaddr_in loopback(std::uint16_t at) {
    return {.sin_family = AF_INET, .sin_port = htons(at), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  }

  std::string recorded(std::size_t side) {
    const std::lock_guard lock(mutex_);
    return recorded_.at(side);
  }

  void carry(int caller) {
    const int node = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const sockaddr_in address = loopback(port);
    bool open = ::connect(node, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
    std::array<pollfd, 2> ends{{{caller, POLLIN, 0}, {node, POLLIN, 0}}};
    while (open && budget > 0) {
      if (::poll(ends.data(), frozen ? 0 : ends.size(), 10) <= 0 || frozen) continue;
      for (std::size_t side = 0; open && side < ends.size(); ++side) {
        if (ends[side].revents != 0) open = move_some(side, ends[side].fd, ends[1 - side].fd);
      }
    }
    ::close(caller);
    ::close(node);
  }

  bool move_some(std::size_t side, int from, int to) {
    std::array<char, 16384> buffer{};
    const std::int64_t most = std::clamp<std::int64_t>(budget, 0, buffer.size());
    const ssize_t size = ::read(from, buffer.data(), most);
    if (size <= 0) return false;
    if (side == 1) budget -= size;
    {
      const std::lock_guard lock(mutex_);
      recorded_.at(side).append(buffer.data(), size);
    }
    return ::send(to, buffer.data(), size, MSG_NOSIGNAL) == size;
  }

  int listener_;
  std::string name_;
  std::mutex mutex_;
  std::array<std::string, 2> recorded_;
  std::list<std::thread> carriers_;
  std::thread acceptor_;
};

struct HasCable {
  Cable cable;
};

// A cluster whose node 1 is reached through a cable.
struct CabledCluster : HasCable, TestCluster {
  CabledCluster(std::size_t size, Origin::Script script, std::string common = {},
                std::string settings = "secret: open-sesame", node::Surroundings second = {})
      : TestCluster(0, std::move(script), std::move(common), std::move(settings)) {
    add();
    rename(add(std::move(second)), cable.name());
    cable.port = nodes[1].address().port;
    while (nodes.size() < size) add();
    list_all();
    // Each has said hello.
    await([&] { return cable.connections + 1 >= std::ssize(nodes); });
  }

  void restart_second() {
    nodes[1].restart();
    cable.port = nodes[1].address().port;
    cable.budget = INT64_MAX;
    list(1, running());
  }
};

inline void echo_target(Call& call) {
  call.serve(call.request.target(), "1");
}

inline double peers_up(const TestNode& node) {
  return node.metrics().total("larder_cluster_peer_up");
}

}  // namespace larder::test
