#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "base/address.hpp"
#include "base/descriptors.hpp"
#include "base/ip.hpp"
#include "server/net/loop.hpp"

namespace larder::net {

// A new connection. Whoever is given it must close the socket.
struct Accepted {
  int socket = -1;
  IpAddress peer;
};

// A listening socket. It must outlive the loop's thread.
class Acceptor {
 public:
  // Binds and listens. Throws UserError.
  Acceptor(Loop& loop, const HostPort& address);
  ~Acceptor();

  // With the port that was bound.
  const HostPort& address() const { return address_; }

  // Before start(): leaves clients in the backlog while only reserved descriptors are free.
  void keep_within(const DescriptorBudget& budget) { budget_ = budget; }

  // Any thread may call these. `on_accepted` runs on the loop.
  void start(std::function<void(const Accepted&)> on_accepted);
  void close();

 private:
  struct ListenSocket;

  Task<> run(std::function<void(const Accepted&)> on_accepted);

  Loop& loop_;
  HostPort address_;
  std::unique_ptr<ListenSocket> socket_;
  std::optional<DescriptorBudget> budget_;
};

}  // namespace larder::net
