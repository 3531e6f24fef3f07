#pragma once

#include <string_view>

namespace larder::http {

// An unknown method is neither safe nor idempotent.
constexpr bool is_safe(std::string_view method) {
  return method == "GET" || method == "HEAD" || method == "OPTIONS" || method == "TRACE" ||
         method == "PROPFIND" || method == "REPORT" || method == "SEARCH" || method == "QUERY";
}

constexpr bool is_idempotent(std::string_view method) {
  return is_safe(method) || method == "PUT" || method == "DELETE";
}

}  // namespace larder::http
