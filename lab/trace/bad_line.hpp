#pragma once

#include <string>
#include <string_view>

namespace larder::trace {

// Thrown for a line that cannot be read. The file's reader adds the place, and then stops or
// counts the line as left out.
struct BadLine {
  std::string_view reason;  // A literal.
  std::string detail;       // The text at fault and the cure, where known.
  bool is_fatal = false;    // The whole file is in doubt, so leaving the line out would not help.
};

}  // namespace larder::trace
