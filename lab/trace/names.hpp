#pragma once

#include <algorithm>
#include <span>
#include <string_view>

#include "base/error.hpp"
#include "base/spelling.hpp"

namespace larder::trace {

// The enumerator that is spelled `typed`, where `names` follows the order of the enumerators.
// Throws UserError.
template <typename Enum>
Enum parse_name(std::string_view what, std::string_view typed,
                std::span<const std::string_view> names) {
  const auto found = std::ranges::find(names, typed);
  if (found == names.end()) {
    throw UserError("unknown {} '{}': {}", what, typed, suggest(typed, names));
  }
  return static_cast<Enum>(found - names.begin());
}

}  // namespace larder::trace
