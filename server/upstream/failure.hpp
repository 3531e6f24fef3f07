#pragma once

#include <array>
#include <string_view>

namespace larder::upstream {

// Why a request to another server failed.
enum class Failure {
  none,
  dns,
  connect,
  tls,
  busy,
  timeout,
  closed,
  malformed,
  head_too_large,
  // This node causes these two.
  descriptors,
  abandoned,
  // The client whose request body is being passed on causes the rest.
  upload_broken,
  upload_stalled,
  upload_too_large,
};

constexpr bool is_upload_failure(Failure failure) {
  return failure >= Failure::upload_broken;
}

// A token, fit for a metric label.
constexpr std::string_view to_string(Failure failure) {
  constexpr auto kNames =
      std::to_array<std::string_view>({"", "dns", "connect", "tls", "busy", "timeout", "closed",
                                       "malformed", "head-too-large", "descriptors", "abandoned"});
  return is_upload_failure(failure) ? "request-body" : kNames.at(static_cast<std::size_t>(failure));
}

}  // namespace larder::upstream
