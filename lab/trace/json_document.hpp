#pragma once

#include <string>
#include <string_view>

#include "lab/trace/stream.hpp"

namespace larder::trace {

// Whether a text that starts so is a JSON array of records, or records that span lines.
bool is_json_document(std::string_view head);

// Such a text with each record on a line of its own. It holds no record in memory, so the array
// may be of any length. `name` is for the UserError that an unfinished document gives.
Window as_json_lines(Window window, const std::string& name);

// `line` with quotes around NaN and Infinity, which Python writes bare although JSON has neither.
std::string with_non_numbers_quoted(std::string_view line);

}  // namespace larder::trace
