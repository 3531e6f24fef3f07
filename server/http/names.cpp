#include "server/http/names.hpp"

#include <algorithm>

#include "server/http/syntax.hpp"

namespace larder::http {
namespace {

// `matches` is given each pattern without its star, and whether it had one.
template <typename Matches>
bool any_pattern(Patterns patterns, Matches matches) {
  return std::ranges::any_of(patterns, [&](std::string_view pattern) {
    const bool is_prefix = pattern.ends_with('*');
    return matches(pattern.substr(0, pattern.size() - (is_prefix ? 1 : 0)), is_prefix);
  });
}

}  // namespace

bool name_matches(std::string_view name, Patterns patterns) {
  return any_pattern(patterns, [&](std::string_view text, bool is_prefix) {
    return is_prefix ? name.starts_with(text) : name == text;
  });
}

bool query_name_matches(std::string_view name, Patterns patterns) {
  const auto matches_decoded = [&](std::string_view text, bool is_prefix) {
    std::string_view rest = name;
    for (const char expected : text) {
      const auto byte = escaped_byte(rest);
      if (rest.empty() || byte.value_or(rest.front()) != expected) return false;
      rest.remove_prefix(byte ? 3 : 1);
    }
    return is_prefix || rest.empty();
  };
  return name_matches(name, patterns) || any_pattern(patterns, matches_decoded);
}

bool has_cookie(FieldsView request, Patterns patterns) {
  if (patterns.empty()) return false;
  bool found = false;
  request.for_each("Cookie", [&](std::string_view cookies) {
    while (!found && !cookies.empty()) {
      std::string_view cookie = trim(take_until(cookies, ';'));
      found = !cookie.empty() && name_matches(trim(take_until(cookie, '=')), patterns);
    }
  });
  return found;
}

bool has_query_parameter(std::string_view query, Patterns patterns) {
  while (!patterns.empty() && !query.empty()) {
    std::string_view parameter = take_until(query, '&');
    if (!parameter.empty() && query_name_matches(take_until(parameter, '='), patterns)) return true;
  }
  return false;
}

bool has_field(FieldsView fields, Patterns patterns) {
  return any_pattern(patterns, [&](std::string_view text, bool is_prefix) {
    if (!is_prefix) return fields.has(text);
    for (const Field field : fields) {
      if (starts_with_ignoring_case(field.name, text)) return true;
    }
    return false;
  });
}

}  // namespace larder::http
