#include "server/admin/response.hpp"

#include "server/telemetry/json.hpp"

namespace larder::admin {

ApiResponse error_response(int status, std::string_view message) {
  ApiResponse response{.status = status};
  telemetry::JsonWriter(response.body).open('{').key("error").text(message).close('}');
  response.body += '\n';
  return response;
}

}  // namespace larder::admin
