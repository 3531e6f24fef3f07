#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "base/ip.hpp"

namespace larder::http {

// No header that is accepted is longer.
inline constexpr std::size_t kMaxProxyHeader = 4096;

struct ProxyHeader {
  enum class State { incomplete, complete, invalid };

  State state = State::invalid;
  // If incomplete: this many more bytes, at least one, are sure to belong to a valid header.
  std::size_t need = 0;
  // If complete: the header's length.
  std::size_t size = 0;
  // Unset when the proxy speaks for itself (LOCAL, UNKNOWN, or no IP): use the socket's address.
  std::optional<IpAddress> source;
  std::uint16_t source_port = 0;
};

// HAProxy's PROXY protocol, version 1 or 2. Call it with all that has been read, at first nothing,
// and read at most `need` bytes more each time: then nothing after the header is consumed.
ProxyHeader parse_proxy_header(std::string_view bytes);

}  // namespace larder::http
