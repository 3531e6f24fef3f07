#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "server/http/fields.hpp"

// The small grammar that field values share (RFC 9110, section 5.6).
namespace larder::http {

bool is_token(std::string_view text);
bool starts_with_ignoring_case(std::string_view text, std::string_view prefix);
// In any case.
bool is_one_of(std::string_view name, std::span<const std::string_view> names);

// As take_until, for a list: a separator inside a quoted string does not count, and the result is
// trimmed.
std::string_view take_member(std::string_view& rest, char separator = ',');
// The length, with its quotes, of the quoted string that `text` starts with; zero if there is none.
std::size_t quoted_size(std::string_view text);
// What is between the quotes, if there are any. Escapes stay as they are.
std::string_view unquoted(std::string_view text);

// Digits only. A number too large to hold becomes the largest.
std::optional<std::uint64_t> parse_decimal(std::string_view text);
void append_decimal(std::string& out, std::int64_t value);
void append_lower_case(std::string& out, std::string_view text);
// The byte that `text` starts with, if it starts with a percent escape. Boost.URL's decoders
// refuse a whole text for one stray "%", which clients do send.
std::optional<char> escaped_byte(std::string_view text);

// A member such as "gzip;q=0.5". The weight is in thousandths; one that is malformed counts as 0.
struct Weighted {
  std::string_view value;
  int weight = 1000;
};
Weighted parse_weighted(std::string_view member);

// Visits the members of a comma-separated list, except empty ones.
template <typename Visit>
void for_each_member(std::string_view list, Visit visit) {
  while (!list.empty()) {
    if (const std::string_view member = take_member(list); !member.empty()) visit(member);
  }
}

// The same over every field of this name.
template <typename Visit>
void for_each_member(FieldsView fields, std::string_view name, Visit visit) {
  fields.for_each(name, [&](std::string_view list) { for_each_member(list, visit); });
}

}  // namespace larder::http
