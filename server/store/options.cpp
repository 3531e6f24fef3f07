#include "server/store/options.hpp"

#include <algorithm>
#include <array>

#include "base/error.hpp"
#include "base/spelling.hpp"

namespace larder::store {
namespace {

constexpr std::array<std::string_view, 3> kBackendNames = {"auto", "uring", "threads"};

}  // namespace

IoBackend parse_io_backend(std::string_view text) {
  const auto* name = std::ranges::find(kBackendNames, text);
  if (name == kBackendNames.end()) {
    throw UserError("unknown I/O backend '{}': {}", text, suggest(text, kBackendNames));
  }
  return static_cast<IoBackend>(name - kBackendNames.begin());
}

std::string_view to_string(IoBackend backend) {
  return kBackendNames.at(static_cast<std::size_t>(backend));
}

}  // namespace larder::store
