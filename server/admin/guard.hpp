#pragma once

#include <optional>
#include <string_view>

#include "server/admin/response.hpp"
#include "server/http/message.hpp"

// Who may use the admin API. Each check gives the rejection, or nothing if the request may go on.
namespace larder::admin {

// With a token, the request must bear it. Without one, its Host must be an IP address or localhost:
// any other name could be a web page's own, pointed at this machine.
std::optional<ApiResponse> check_caller(const http::Request& request, std::string_view token);

// Refuses what a browser sends on behalf of another site's page.
std::optional<ApiResponse> check_same_origin(const http::Request& request);

}  // namespace larder::admin
