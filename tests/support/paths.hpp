#pragma once

#include <filesystem>
#include <optional>
#include <string_view>

namespace larder::test {

std::filesystem::path source_dir();
std::filesystem::path larder_binary();

// A file of the real-trace collection, which is other people's data and so not in the repository.
// Looked for in $LARDER_TRACES, then in ../shared/traces. A test skips when it is absent.
std::optional<std::filesystem::path> real_trace(std::string_view file_name);

}  // namespace larder::test
