#include "base/random_id.hpp"

#include <random>

namespace larder {

std::uint64_t random_id() {
  std::random_device source;
  return std::uint64_t{source()} << 32 | source();
}

}  // namespace larder
