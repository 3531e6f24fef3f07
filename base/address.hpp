#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace larder {

struct HostPort {
  std::string host;  // A name or an IP address, without brackets.
  std::uint16_t port = 0;

  std::string to_string() const;
  bool operator==(const HostPort&) const = default;
};

// "127.0.0.1:8080", "[::1]:8080" or "localhost:8080". A bare "8080" means loopback, and ":8080"
// every IPv4 interface. Throws UserError.
HostPort parse_address(std::string_view text);

struct ServerUrl {
  bool tls = false;
  HostPort address;
  std::string path;  // Empty, or a prefix such as "/assets" without a final slash.

  // The value of a Host header: the port is left out when it is the scheme's own.
  std::string authority() const;
  std::string to_string() const;
  bool operator==(const ServerUrl&) const = default;
};

// "http://host[:port][/path]" or the same with https. Throws UserError.
ServerUrl parse_server_url(std::string_view text);

}  // namespace larder
