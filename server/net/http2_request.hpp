#pragma once

#include <string>
#include <string_view>

#include "config/config.hpp"
#include "server/http/message.hpp"
#include "server/net/request_error.hpp"

namespace larder::net {

// Turns the fields of an HTTP/2 request, which nghttp2 has checked, into the request that HTTP/1.1
// would have brought (RFC 9113, section 8).
class Http2RequestBuilder {
 public:
  Http2RequestBuilder();

  // Nothing is kept beyond the limit of a head's size.
  void add(std::string_view name, std::string_view value, const config::Limits& limits);
  // After the last field.
  RequestError finish(const config::Limits& limits);

  http::Request request;

 private:
  std::string cookies_;
  std::uint64_t size_ = 0;
  bool two_hosts_ = false;
  bool url_too_long_ = false;
};

}  // namespace larder::net
