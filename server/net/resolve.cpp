#include "server/net/resolve.hpp"

#include <netdb.h>

#include <algorithm>
#include <cstring>

#include "server/net/socket_address.hpp"

namespace larder::net {
namespace {

IpAddress address_of(const addrinfo& entry) {
  SocketAddress found;
  std::memcpy(found.raw(), entry.ai_addr, entry.ai_addrlen);
  return found.address();
}

}  // namespace

Resolved resolve(const std::string& host) {
  if (const auto address = IpAddress::parse(host)) return {{*address}};
  const addrinfo hints{.ai_family = AF_UNSPEC, .ai_socktype = SOCK_STREAM};
  addrinfo* entries = nullptr;
  if (const int error = ::getaddrinfo(host.c_str(), nullptr, &hints, &entries); error != 0) {
    return {.error = ::gai_strerror(error)};
  }
  Resolved resolved;
  for (const addrinfo* entry = entries; entry != nullptr; entry = entry->ai_next) {
    resolved.addresses.push_back(address_of(*entry));
  }
  ::freeaddrinfo(entries);
  std::ranges::stable_partition(resolved.addresses, &IpAddress::is_v4);
  return resolved;
}

}  // namespace larder::net
