#include "base/error.hpp"

#include <cstdlib>

namespace larder {

void invariant_broken(const char* condition, const char* file, int line) {
  fmt::print(stderr, "larder: broken invariant at {}:{}: {}\n", file, line, condition);
  std::abort();
}

}  // namespace larder
