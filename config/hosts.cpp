#include "config/hosts.hpp"

#include "base/ip.hpp"

namespace larder::config {
namespace {

std::optional<IpAddress> address_of(std::string_view host) {
  return IpAddress::parse(host == "localhost" ? "127.0.0.1" : host);
}

}  // namespace

bool is_loopback(std::string_view host) {
  const auto address = address_of(host);
  return address && address->is_loopback();
}

bool is_every_interface(std::string_view host) {
  const auto address = address_of(host);
  return address == address_of("0.0.0.0") || address == address_of("::");
}

bool reaches(const HostPort& target, const HostPort& bound) {
  if (target.port != bound.port || bound.port == 0) return false;
  const auto to = address_of(target.host);
  const auto at = address_of(bound.host);
  if (!to || !at) return target.host == bound.host;
  return to == at ||
         (is_every_interface(bound.host) && to->is_loopback() && to->is_v4() == at->is_v4());
}

}  // namespace larder::config
