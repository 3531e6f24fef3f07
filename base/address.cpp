#include "base/address.hpp"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <charconv>
#include <optional>

#include "base/error.hpp"

namespace larder {
namespace {

std::string bracketed(const std::string& host) {
  return host.find(':') == std::string::npos ? host : "[" + host + "]";
}

std::optional<std::uint16_t> parse_port(std::string_view text) {
  std::uint16_t port = 0;
  const auto [rest, error] = std::from_chars(text.begin(), text.end(), port);
  if (error != std::errc() || rest != text.end()) return std::nullopt;
  return port;
}

// Boost.URL 1.81 cannot do this: it refuses a name that starts like an IPv4 address, such as
// 10.0.0.1.example.org, and reads port 99999 as 34463.
std::optional<HostPort> split(std::string_view text, std::optional<std::uint16_t> default_port) {
  const bool ipv6 = text.starts_with('[');
  const std::size_t host_end = text.find(ipv6 ? ']' : ':');
  if (ipv6 && host_end == std::string_view::npos) return std::nullopt;
  const std::string_view host = ipv6 ? text.substr(1, host_end - 1) : text.substr(0, host_end);
  const std::string_view rest = text.substr(host.size() + (ipv6 ? 2 : 0));
  const bool host_is_valid = std::ranges::all_of(host, [ipv6](char c) {
    return absl::ascii_isalnum(c) || c == '.' || c == '-' || c == '_' || (ipv6 && c == ':');
  });
  if (!host_is_valid || (!rest.empty() && rest.front() != ':')) return std::nullopt;
  const auto port = rest.empty() ? default_port : parse_port(rest.substr(1));
  if (!port) return std::nullopt;
  return HostPort{absl::AsciiStrToLower(std::string(host)), *port};
}

}  // namespace

std::string HostPort::to_string() const {
  return fmt::format("{}:{}", bracketed(host), port);
}

HostPort parse_address(std::string_view text) {
  if (const auto port = parse_port(text)) return {"127.0.0.1", *port};
  auto address = split(text, std::nullopt);
  if (!address) {
    throw UserError("'{}' is not an address: write host:port, such as 127.0.0.1:8080 or [::1]:8080",
                    text);
  }
  if (address->host.empty()) address->host = "0.0.0.0";
  return *address;
}

std::string ServerUrl::authority() const {
  return address.port == (tls ? 443 : 80) ? bracketed(address.host) : address.to_string();
}

std::string ServerUrl::to_string() const {
  return fmt::format("{}://{}{}", tls ? "https" : "http", authority(), path);
}

ServerUrl parse_server_url(std::string_view text) {
  const std::size_t scheme_end = text.find("://");
  const std::string scheme = absl::AsciiStrToLower(std::string(text.substr(0, scheme_end)));
  if (scheme_end == std::string_view::npos || (scheme != "http" && scheme != "https")) {
    throw UserError("'{}' is not a URL: start it with http:// or https://", text);
  }
  const bool tls = scheme == "https";
  const std::string_view rest = text.substr(scheme_end + 3);
  const std::string_view authority = rest.substr(0, rest.find('/'));
  std::string_view path = rest.substr(authority.size());
  while (path.ends_with('/')) path.remove_suffix(1);

  const auto address = split(authority, tls ? 443 : 80);
  const bool path_is_valid = std::ranges::all_of(
      path, [](char c) { return absl::ascii_isgraph(c) && c != '?' && c != '#'; });
  if (!address || address->host.empty() || address->port == 0 || !path_is_valid) {
    throw UserError("'{}' is not a server's URL: write it like http://10.0.0.5:8000", text);
  }
  return {tls, *address, std::string(path)};
}

}  // namespace larder
