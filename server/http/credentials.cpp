#include "server/http/credentials.hpp"

#include <algorithm>
#include <array>

#include "server/http/syntax.hpp"
#include "server/http/url.hpp"

namespace larder::http {
namespace {

// Those of object stores, CDNs, OAuth and nginx's secure_link. The endings cover S3, Google Cloud
// Storage, Swift and their like.
constexpr auto kSignatureNames = std::to_array<std::string_view>(
    {"sig", "sign", "hmac", "expires", "token", "__token__", "access_token", "auth_token",
     "auth_key", "authorization", "jwt", "hdnts", "hdnea"});
constexpr auto kSignatureEndings = std::to_array<std::string_view>({"signature", "_sig", "-sig"});

bool ends_in(std::string_view name, std::string_view ending) {
  return name.size() >= ending.size() &&
         equal_ignoring_case(name.substr(name.size() - ending.size()), ending);
}

// `matches` is given each name and value.
template <typename Matches>
bool any_parameter(std::string_view target, Matches matches) {
  for (std::string_view query = query_of(target); !query.empty();) {
    std::string_view value = take_until(query, '&');
    const std::string_view name = take_until(value, '=');
    if (matches(name, value)) return true;
  }
  return false;
}

}  // namespace

bool has_cookies(FieldsView request) {
  bool found = false;
  request.for_each("Cookie", [&](std::string_view cookies) { found = found || !cookies.empty(); });
  return found;
}

bool has_signed_query(std::string_view target) {
  return any_parameter(target, [](std::string_view name, std::string_view /*value*/) {
    const auto is_its_ending = [name](std::string_view ending) { return ends_in(name, ending); };
    return is_one_of(name, kSignatureNames) ||
           std::ranges::any_of(kSignatureEndings, is_its_ending);
  });
}

bool signs_its_fields(const Request& request) {
  if (auto credentials = request.fields.get("Authorization")) {
    constexpr auto kUnsigned = std::to_array<std::string_view>({"Basic", "Bearer"});
    const bool may_sign = !is_one_of(take_until(*credentials, ' '), kUnsigned);
    // A plain token has no parts, where S3's and Azure's signatures have. Base64 may end in "=".
    const std::string_view unpadded =
        credentials->substr(0, credentials->find_last_not_of('=') + 1);
    if (may_sign && unpadded.find_first_of(":=,") != std::string_view::npos) return true;
  }
  if (request.fields.has("Signature")) return true;  // RFC 9421.
  return any_parameter(request.target, [](std::string_view name, std::string_view value) {
    return ends_in(name, "-SignedHeaders") && !equal_ignoring_case(value, "host");
  });
}

}  // namespace larder::http
