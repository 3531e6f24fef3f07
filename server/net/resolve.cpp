#include "server/net/resolve.hpp"

#include <algorithm>

#include "server/net/asio.hpp"

namespace larder::net {

Resolved resolve(const std::string& host) {
  if (const auto address = IpAddress::parse(host)) return {{*address}};
  // A blocking lookup runs on the caller's thread, and its io_context opens no descriptors.
  asio::io_context context;
  ErrorCode error;
  const auto entries = tcp::resolver(context).resolve(host, "", error);
  if (error) return {.error = error.message()};
  Resolved resolved;
  for (const auto& entry : entries) resolved.addresses.push_back(address_of(entry.endpoint()));
  std::ranges::stable_partition(resolved.addresses, &IpAddress::is_v4);
  return resolved;
}

}  // namespace larder::net
