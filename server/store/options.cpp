#include "server/store/options.hpp"

#include <array>

namespace larder::store {

std::string_view to_string(IoBackend backend) {
  constexpr std::array<std::string_view, 3> kNames = {"auto", "uring", "threads"};
  return kNames.at(static_cast<std::size_t>(backend));
}

}  // namespace larder::store
