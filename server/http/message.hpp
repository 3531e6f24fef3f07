#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "server/http/fields.hpp"

namespace larder::http {

enum class Version { http10, http11, http2 };

// A request's head, whichever protocol brought it.
struct Request {
  std::string method;
  std::string host;    // From the absolute target, :authority or Host; as the client spelled it.
  std::string target;  // Path and query, or "*".
  Version version = Version::http11;
  Fields fields;
  // Zero when there is no body, and unset when its length is not known in advance.
  std::optional<std::uint64_t> body_size = 0;

  bool is_get() const { return method == std::string_view("GET"); }
  bool is_head() const { return method == std::string_view("HEAD"); }
};

// A response's head. Framing is kept apart: `fields` has no Content-Length or Transfer-Encoding.
struct Response {
  int status = 0;
  std::string reason;
  Fields fields;
  // What Content-Length said, also where no body follows, as after HEAD.
  std::optional<std::uint64_t> content_length;
};

constexpr bool status_allows_body(int status) {
  return status >= 200 && status != 204 && status != 304;
}

}  // namespace larder::http
