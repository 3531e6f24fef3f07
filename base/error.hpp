#pragma once

#include <fmt/core.h>

#include <stdexcept>
#include <utility>

namespace larder {

// Something the user can mend: a flag, a file, a port. The message is one line that names the
// cause and, where known, the cure. main prints it and exits with 1.
class UserError : public std::runtime_error {
 public:
  template <typename... Args>
  explicit UserError(fmt::format_string<Args...> format, Args&&... args)
      : std::runtime_error(fmt::format(format, std::forward<Args>(args)...)) {}
};

[[noreturn]] void invariant_broken(const char* condition, const char* file, int line);

}  // namespace larder

// Checked in every build. For the program's own mistakes only, never for input or I/O.
#define LARDER_INVARIANT(condition) \
  ((condition) ? void() : ::larder::invariant_broken(#condition, __FILE__, __LINE__))
