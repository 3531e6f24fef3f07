#pragma once

#include <filesystem>
#include <string>

namespace larder::config {

// The whole of a small file as UTF-8 with LF line ends, whatever its byte-order mark says that it
// is. Throws UserError.
std::string read_text(const std::filesystem::path& file);

}  // namespace larder::config
