#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/clock.hpp"
#include "server/http/fields.hpp"

namespace larder::http {

// Any of the three forms of RFC 9110, section 5.6.7, in any case. The two-digit years of the
// obsolete one run from 1970 to 2069.
std::optional<Time> parse_date(std::string_view text);
// The first field of this name, if it holds a date.
std::optional<Time> date_field(FieldsView fields, std::string_view name);

// "Sun, 06 Nov 1994 08:49:37 GMT".
void append_date(std::string& out, Time time);
std::string format_date(Time time);

}  // namespace larder::http
