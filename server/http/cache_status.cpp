#include "server/http/cache_status.hpp"

#include <array>

#include "server/http/structured.hpp"
#include "server/http/syntax.hpp"

namespace larder::http {

std::string_view to_string(Forward forward) {
  constexpr std::array<std::string_view, 9> kNames{
      "none", "bypass", "method", "uri-miss", "vary-miss", "miss", "request", "stale", "partial"};
  return kNames.at(static_cast<std::size_t>(forward));
}

void append_cache_status(std::string& out, const CacheStatus& status, std::string_view cache_name) {
  append_token_or_string(out, cache_name);
  const bool forwarded = status.forward != Forward::none;
  if (forwarded) {
    out.append("; fwd=").append(to_string(status.forward));
  } else if (!status.generated) {
    out.append("; hit");
  }
  if (forwarded && status.forward_status != 0) {
    append_decimal(out.append("; fwd-status="), status.forward_status);
  }
  if (status.ttl) {
    // Rounded up while fresh, so that Age and ttl add up to the lifetime, and down once stale, so
    // that the sign tells which it is.
    using std::chrono::seconds;
    const seconds ttl = *status.ttl > Duration(0) ? std::chrono::ceil<seconds>(*status.ttl)
                                                  : std::chrono::floor<seconds>(*status.ttl);
    append_decimal(out.append("; ttl="), ttl.count());
  }
  if (forwarded && status.stored) out.append("; stored");
  if (forwarded && status.collapsed) out.append("; collapsed");
  if (!status.detail.empty()) append_token_or_string(out.append("; detail="), status.detail);
}

}  // namespace larder::http
