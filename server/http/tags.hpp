#pragma once

#include <string>
#include <vector>

#include "server/http/fields.hpp"

namespace larder::http {

// From Surrogate-Key (separated by spaces), Cache-Tag (by commas) and Cache-Groups (RFC 9875),
// sorted and each once. None is dropped, or a purge would miss: the size of a head bounds them.
std::vector<std::string> response_tags(FieldsView response);

// The tags in Cache-Group-Invalidation, which counts only in the answer to an unsafe method.
std::vector<std::string> invalidated_tags(std::string_view method, FieldsView response);

}  // namespace larder::http
