#pragma once

#include <string_view>

namespace larder::config {

// Whether a path or a name that is matched as plain text was probably written as a regular
// expression, and so would never match.
bool looks_like_a_regex(std::string_view literal);

}  // namespace larder::config
