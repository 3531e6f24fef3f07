#include "base/ip.hpp"

#include <arpa/inet.h>

#include <algorithm>
#include <charconv>

#include "base/error.hpp"

namespace larder {
namespace {

constexpr std::size_t kV4Offset = 12;
constexpr std::array<std::uint8_t, kV4Offset> kV4Prefix{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff};

}  // namespace

std::optional<IpAddress> IpAddress::parse(std::string_view text) {
  std::array<char, INET6_ADDRSTRLEN> terminated{};
  if (text.size() >= terminated.size() || text.find('\0') != std::string_view::npos) {
    return std::nullopt;
  }
  std::ranges::copy(text, terminated.begin());
  std::array<std::uint8_t, 4> octets{};
  if (inet_pton(AF_INET, terminated.data(), octets.data()) == 1) return from_v4(octets);
  IpAddress address;
  if (inet_pton(AF_INET6, terminated.data(), address.bytes.data()) == 1) return address;
  return std::nullopt;
}

IpAddress IpAddress::from_v4(std::span<const std::uint8_t, 4> octets) {
  IpAddress address;
  std::ranges::copy(octets, std::ranges::copy(kV4Prefix, address.bytes.begin()).out);
  return address;
}

bool IpAddress::is_v4() const {
  return std::equal(kV4Prefix.begin(), kV4Prefix.end(), bytes.begin());
}

bool IpAddress::is_loopback() const {
  constexpr IpAddress kV6Loopback{{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}};
  return is_v4() ? bytes[kV4Offset] == 127 : *this == kV6Loopback;
}

std::string IpAddress::to_string() const {
  if (is_v4()) return fmt::format("{}.{}.{}.{}", bytes[12], bytes[13], bytes[14], bytes[15]);
  std::array<char, INET6_ADDRSTRLEN> text{};
  return inet_ntop(AF_INET6, bytes.data(), text.data(), text.size());
}

bool IpNetwork::contains(const IpAddress& address) const {
  const unsigned whole_bytes = prefix_bits / 8;
  const unsigned odd_bits = prefix_bits % 8;
  return std::equal(base.bytes.begin(), base.bytes.begin() + whole_bytes, address.bytes.begin()) &&
         (odd_bits == 0 ||
          (base.bytes[whole_bytes] ^ address.bytes[whole_bytes]) >> (8 - odd_bits) == 0);
}

IpNetwork parse_network(std::string_view text) {
  const std::string_view address_text = text.substr(0, text.find('/'));
  const auto address = IpAddress::parse(address_text);
  const unsigned width = address_text.find(':') == std::string_view::npos ? 32 : 128;
  unsigned bits = width;
  bool valid = address.has_value();
  if (address_text.size() < text.size()) {
    const auto [rest, error] =
        std::from_chars(text.begin() + address_text.size() + 1, text.end(), bits);
    valid = valid && error == std::errc() && rest == text.end() && bits <= width;
  }
  if (!valid) {
    throw UserError("'{}' is not a network: write it like 10.0.0.0/8, 192.0.2.7 or fd00::/8", text);
  }
  return {*address, 128 - width + bits};
}

bool any_contains(std::span<const IpNetwork> networks, const IpAddress& address) {
  return std::ranges::any_of(networks,
                             [&](const IpNetwork& network) { return network.contains(address); });
}

}  // namespace larder
