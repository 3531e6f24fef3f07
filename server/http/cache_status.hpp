#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/clock.hpp"

namespace larder::http {

// Why a request went to the origin (RFC 9211, section 2.2). `none` is a hit.
enum class Forward { none, bypass, method, uri_miss, vary_miss, miss, request, stale, partial };

std::string_view to_string(Forward forward);

struct CacheStatus {
  Forward forward = Forward::none;
  int forward_status = 0;  // What the origin answered; zero leaves it out.
  std::optional<Duration> ttl;
  bool stored = false;
  bool collapsed = false;
  std::string_view detail;
  // The node made the response itself, so it is neither a hit nor forwarded.
  bool generated = false;
};

// One member, such as "larder; hit; ttl=60". It belongs after those of caches nearer the origin.
void append_cache_status(std::string& out, const CacheStatus& status,
                         std::string_view cache_name = "larder");

}  // namespace larder::http
