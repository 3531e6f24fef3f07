#include "tests/support/paths.hpp"

#include <cstdlib>

namespace larder::test {

std::filesystem::path source_dir() {
  return LARDER_SOURCE_DIR;
}

std::filesystem::path larder_binary() {
  return std::filesystem::path(LARDER_BINARY_DIR) / "larder";
}

std::optional<std::filesystem::path> real_trace(std::string_view file_name) {
  const char* chosen = std::getenv("LARDER_TRACES");
  auto path = (chosen != nullptr ? chosen : source_dir() / "../shared/traces") / file_name;
  if (!std::filesystem::exists(path)) return std::nullopt;
  return path;
}

}  // namespace larder::test
