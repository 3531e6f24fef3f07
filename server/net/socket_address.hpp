#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include "base/ip.hpp"

namespace larder::net {

// An address and a port, as system calls take and give them.
struct SocketAddress {
  static SocketAddress of(const IpAddress& address, std::uint16_t port);

  IpAddress address() const;
  std::uint16_t port() const;
  int family() const { return storage.ss_family; }
  sockaddr* raw() { return reinterpret_cast<sockaddr*>(&storage); }

  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
};

}  // namespace larder::net
