#pragma once

#include <optional>
#include <string_view>

#include "server/admin/response.hpp"

// The files of dashboard/, which are built into the binary. They hold no data.
namespace larder::admin {

// "/" is the page, and "/dashboard/NAME" each file. Nothing for any other path.
std::optional<ApiResponse> dashboard_file(std::string_view path);

}  // namespace larder::admin
