#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "server/http/coding.hpp"

namespace larder::cache {

// In gzip, br or zstd, at a level worth its time for a body that is compressed once. Unset if that
// would not make it smaller.
std::optional<std::string> compress(std::string_view plain, http::Coding coding);

}  // namespace larder::cache
