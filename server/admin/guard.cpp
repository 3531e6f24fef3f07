#include "server/admin/guard.hpp"

#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <array>

#include "base/ip.hpp"
#include "server/http/syntax.hpp"
#include "server/http/url.hpp"

namespace larder::admin {
namespace {

// Comparing digests hides the token's length as well as its bytes.
bool equal_in_constant_time(std::string_view a, std::string_view b) {
  const auto digest = [](std::string_view text) {
    std::array<unsigned char, SHA256_DIGEST_LENGTH> bytes{};
    const bool made =
        SHA256(reinterpret_cast<const unsigned char*>(text.data()), text.size(), bytes.data());
    return made ? std::optional(bytes) : std::nullopt;
  };
  const auto first = digest(a);
  const auto second = digest(b);
  return first && second && CRYPTO_memcmp(first->data(), second->data(), first->size()) == 0;
}

std::optional<ApiResponse> check_token(const http::Request& request, std::string_view token) {
  std::string_view credentials = request.fields.get("Authorization").value_or("");
  const bool is_bearer = equal_ignoring_case(take_until(credentials, ' '), "Bearer");
  if (is_bearer && equal_in_constant_time(trim(credentials), token)) return std::nullopt;
  ApiResponse rejection =
      error_response(401, is_bearer ? "the token is wrong"
                                    : "a token is needed: send 'Authorization: Bearer TOKEN'");
  rejection.fields.add("WWW-Authenticate", "Bearer realm=\"larder\"");
  return rejection;
}

bool cannot_be_rebound(std::string_view host_field) {
  if (host_field.empty()) return true;  // HTTP/1.0, which no browser speaks.
  const auto authority = http::parse_authority(host_field);
  if (!authority) return false;
  const std::string_view host = authority->host;
  return host.starts_with('[') || IpAddress::parse(host) || equal_ignoring_case(host, "localhost");
}

// Whether the field, if there is one, is a URL on the host that was asked.
bool names_own_host(const http::Request& request, std::string_view field) {
  const auto value = request.fields.get(field);
  if (!value) return true;
  const auto url = http::split_url(*value);
  return url && equal_ignoring_case(url->authority, request.host);
}

}  // namespace

std::optional<ApiResponse> check_caller(const http::Request& request, std::string_view token) {
  if (!token.empty()) return check_token(request, token);
  if (cannot_be_rebound(request.host)) return std::nullopt;
  return error_response(403,
                        "without admin.token, only an IP address or localhost is accepted as Host");
}

std::optional<ApiResponse> check_same_origin(const http::Request& request) {
  const std::string_view site = request.fields.get("Sec-Fetch-Site").value_or("none");
  if ((site == "none" || site == "same-origin") && names_own_host(request, "Origin") &&
      names_own_host(request, "Referer")) {
    return std::nullopt;
  }
  return error_response(403, "requests from other sites' pages are refused");
}

}  // namespace larder::admin
