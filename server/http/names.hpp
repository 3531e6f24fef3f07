#pragma once

#include <span>
#include <string>
#include <string_view>

#include "server/http/fields.hpp"

// Matching of names against patterns, in which a final * matches any ending. Allocates nothing.
namespace larder::http {

using Patterns = std::span<const std::string>;

bool name_matches(std::string_view name, Patterns patterns);
// For a name from a query, whose percent escapes are decoded first.
bool query_name_matches(std::string_view name, Patterns patterns);

bool has_cookie(FieldsView request, Patterns patterns);
// `query` is without its "?".
bool has_query_parameter(std::string_view query, Patterns patterns);
// Field names, unlike the others, match in any case.
bool has_field(FieldsView fields, Patterns patterns);

}  // namespace larder::http
