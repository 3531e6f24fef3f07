#pragma once

#include <string_view>

namespace larder::http {

// Empty for a status that is not registered.
std::string_view reason_phrase(int status);

}  // namespace larder::http
