#include "server/cache/worker.hpp"

#include <random>

namespace larder::cache {

std::uint64_t random_id() {
  std::random_device source;
  return std::uint64_t{source()} << 32 | source();
}

}  // namespace larder::cache
