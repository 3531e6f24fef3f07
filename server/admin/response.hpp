#pragma once

#include <string>
#include <string_view>

#include "server/http/fields.hpp"

namespace larder::admin {

struct ApiResponse {
  int status = 200;
  std::string_view content_type = "application/json";
  std::string body;
  http::Fields fields;
  std::string_view security_policy =
      "default-src 'none'; form-action 'none'; frame-ancestors 'none'";
};

// {"error": message}
ApiResponse error_response(int status, std::string_view message);

}  // namespace larder::admin
