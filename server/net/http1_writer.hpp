#pragma once

#include <array>
#include <charconv>
#include <string>
#include <string_view>

#include "server/net/stream.hpp"

// What HTTP/1.1 clients and servers write alike.
namespace larder::net {

inline constexpr std::string_view kLastChunk = "0\r\n\r\n";

// The line before a chunk of `size` bytes.
inline void append_chunk_size(std::string& out, std::size_t size) {
  std::array<char, 16> digits{};
  out.append(digits.data(), std::to_chars(digits.begin(), digits.end(), size, 16).ptr);
  out.append("\r\n");
}

// Answers with a short text, and then does a lingering close.
Task<> refuse_and_close(Stream& stream, int status, std::string_view explanation);

// Closing with unread bytes would reset the connection, and could cost the client the response.
// So this reads and drops what still comes, for a short while (RFC 9112, section 9.6).
Task<> linger(Stream& stream);

}  // namespace larder::net
