#pragma once

#include <string>
#include <string_view>

#include "server/http/fields.hpp"

namespace larder::http {

struct Vary {
  bool star = false;  // Or a member that is no field name: nothing can match.
  bool accept_encoding = false;
  bool others = false;
};

Vary parse_vary(FieldsView response);

// The names in Vary other than Accept-Encoding: in lower case, sorted, each once, joined by commas.
std::string vary_names(FieldsView response);

// Appends the request's normalised values of the fields in `names`, which vary_names() gave. Two
// requests may share a response exactly when their texts are equal. The text holds the names too,
// and tells an absent field from an empty one. Allocates nothing beyond `out`.
void append_selecting_text(std::string& out, std::string_view names, FieldsView request);

// Adds `name` to Vary, unless it is there.
void add_to_vary(Fields& response, std::string_view name);

}  // namespace larder::http
