#include "config/literals.hpp"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <array>

namespace larder::config {
namespace {

// Parameters such as "page[size]" and "ids[]" have brackets too, but no range and no quantifier.
bool has_character_class(std::string_view text) {
  for (auto open = text.find('['); open != std::string_view::npos;
       open = text.find('[', open + 1)) {
    const auto close = text.find(']', open);
    if (close == std::string_view::npos) return false;
    const std::string_view inside = text.substr(open + 1, close - open - 1);
    const bool has_range = inside.size() >= 3 && inside[1] == '-';
    const bool has_both_cases = inside.size() == 2 && inside[0] != inside[1] &&
                                absl::ascii_tolower(inside[0]) == absl::ascii_tolower(inside[1]);
    const std::string_view after = text.substr(close + 1);
    if (has_range || has_both_cases || after.starts_with('+') || after.starts_with('{'))
      return true;
  }
  return false;
}

}  // namespace

bool looks_like_a_regex(std::string_view literal) {
  constexpr auto kSigns = std::to_array<std::string_view>({".*", ".+", "|", "\\", "^", "?", ")+"});
  const auto has = [literal](std::string_view sign) {
    return literal.find(sign) != std::string_view::npos;
  };
  // nginx, Varnish and Traffic Server mark a regular expression with a tilde.
  return std::ranges::any_of(kSigns, has) || literal.starts_with('~') || literal.starts_with('(') ||
         literal.ends_with('$') || has_character_class(literal);
}

}  // namespace larder::config
