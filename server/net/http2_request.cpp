#include "server/net/http2_request.hpp"

#include "server/http/syntax.hpp"
#include "server/http/url.hpp"

namespace larder::net {

Http2RequestBuilder::Http2RequestBuilder()
    : request{.version = http::Version::http2, .body_size = std::nullopt} {}

void Http2RequestBuilder::add(std::string_view name, std::string_view value,
                              const config::Limits& limits) {
  if (name == ":path") url_too_long_ = value.size() > limits.url_size;
  size_ += name.size() + value.size() + std::string_view(": \r\n").size();
  if (size_ > limits.header_size) return;

  if (name == ":method") {
    request.method = value;
  } else if (name == ":path") {
    request.target = value;
  } else if (name == ":authority" || name == "host") {
    if (request.host.empty()) request.host = value;
    two_hosts_ = two_hosts_ || !equal_ignoring_case(request.host, value);
  } else if (name == "cookie") {
    // Clients split this field so that it compresses, but an HTTP/1.1 origin reads only one.
    cookies_.append(cookies_.empty() ? "" : "; ").append(value);
  } else if (name == "content-length") {
    request.body_size = http::parse_decimal(value);
  } else if (!name.starts_with(':')) {
    request.fields.add(name, value);
  }
}

RequestError Http2RequestBuilder::finish(const config::Limits& limits) {
  if (url_too_long_) return kUrlTooLong;
  if (size_ > limits.header_size) return kHeadTooLarge;
  if (request.method == "CONNECT") return kNoTunnels;
  const bool valid_target =
      request.target == "*" ? request.method == "OPTIONS" : http::is_valid_target(request.target);
  if (!valid_target || two_hosts_ || !http::parse_authority(request.host)) return kBadTarget;
  if (limits.body_size != 0 && request.body_size > limits.body_size) return kBodyTooLarge;

  request.fields.add("Host", request.host);
  if (!cookies_.empty()) request.fields.add("cookie", cookies_);
  return {};
}

}  // namespace larder::net
