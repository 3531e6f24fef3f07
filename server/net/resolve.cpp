#include "server/net/resolve.hpp"

#include <netdb.h>

#include <algorithm>
#include <cstring>

namespace larder::net {
namespace {

IpAddress address_of(const addrinfo& entry) {
  if (entry.ai_family == AF_INET) {
    std::array<std::uint8_t, 4> octets{};
    std::memcpy(octets.data(), &reinterpret_cast<sockaddr_in*>(entry.ai_addr)->sin_addr, 4);
    return IpAddress::from_v4(octets);
  }
  IpAddress address;
  std::memcpy(address.bytes.data(), &reinterpret_cast<sockaddr_in6*>(entry.ai_addr)->sin6_addr, 16);
  return address;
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
