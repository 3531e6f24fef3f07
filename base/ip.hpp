#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace larder {

// IPv4 addresses are held in their IPv6-mapped form, so both spellings compare equal.
struct IpAddress {
  std::array<std::uint8_t, 16> bytes{};

  static std::optional<IpAddress> parse(std::string_view text);
  static IpAddress from_v4(std::span<const std::uint8_t, 4> octets);

  bool is_v4() const;
  bool is_loopback() const;
  std::string to_string() const;
  bool operator==(const IpAddress&) const = default;
};

struct IpNetwork {
  IpAddress base;
  unsigned prefix_bits = 128;  // Counted in the 128-bit form.

  bool contains(const IpAddress& address) const;
  bool operator==(const IpNetwork&) const = default;
};

// "10.0.0.0/8", "fd00::/8" or one address. Throws UserError.
IpNetwork parse_network(std::string_view text);

bool any_contains(std::span<const IpNetwork> networks, const IpAddress& address);

}  // namespace larder
