#include "server/net/socket_address.hpp"

#include <bit>
#include <cstring>

namespace larder::net {
namespace {

template <typename Form>
SocketAddress from_form(const Form& form) {
  SocketAddress made{.size = sizeof form};
  std::memcpy(&made.storage, &form, sizeof form);
  return made;
}

template <typename Form>
Form to_form(const SocketAddress& address) {
  Form form;
  std::memcpy(&form, &address.storage, sizeof form);
  return form;
}

}  // namespace

SocketAddress SocketAddress::of(const IpAddress& address, std::uint16_t port) {
  if (address.is_v4()) {
    sockaddr_in form{.sin_family = AF_INET, .sin_port = htons(port)};
    std::memcpy(&form.sin_addr, std::span(address.bytes).last<4>().data(), 4);
    return from_form(form);
  }
  sockaddr_in6 form{.sin6_family = AF_INET6, .sin6_port = htons(port)};
  std::memcpy(&form.sin6_addr, address.bytes.data(), address.bytes.size());
  return from_form(form);
}

IpAddress SocketAddress::address() const {
  if (family() == AF_INET) {
    const auto octets =
        std::bit_cast<std::array<std::uint8_t, 4>>(to_form<sockaddr_in>(*this).sin_addr);
    return IpAddress::from_v4(octets);
  }
  return {std::bit_cast<decltype(IpAddress::bytes)>(to_form<sockaddr_in6>(*this).sin6_addr)};
}

std::uint16_t SocketAddress::port() const {
  return ntohs(family() == AF_INET ? to_form<sockaddr_in>(*this).sin_port
                                   : to_form<sockaddr_in6>(*this).sin6_port);
}

}  // namespace larder::net
