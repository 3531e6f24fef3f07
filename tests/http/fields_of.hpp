#pragma once

#include <string_view>

#include "server/http/syntax.hpp"

namespace larder::http {

// From lines such as "Vary: Accept\nAge: 3".
inline Fields fields_of(std::string_view lines) {
  Fields fields;
  while (!lines.empty()) {
    std::string_view line = take_until(lines, '\n');
    const std::string_view name = take_until(line, ':');
    fields.add(name, trim(line));
  }
  return fields;
}

}  // namespace larder::http
