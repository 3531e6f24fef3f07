#include "lab/trace/numbers.hpp"

#include <array>
#include <cmath>

#include "lab/trace/bad_line.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

// The last are the no-break spaces of UTF-8 and Latin-1, a thin space and a Swiss apostrophe.
constexpr auto kThousandsSeparators = std::to_array<std::string_view>(
    {",", ".", " ", "'", "_", "\u00a0", "\u202f", "\xa0", "\u2009", "\u2019"});

std::string_view take_digits(std::string_view& text) {
  const std::string_view digits(text.begin(), std::ranges::find_if_not(text, is_digit));
  text.remove_prefix(digits.size());
  return digits;
}

bool is_blank_size(std::string_view text) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {"", "null", "none", "nil", "nan", "n/a", "na", "#n/a", "undefined", "unknown", "\\n"});
  return std::ranges::count(kNames, lower_case(text)) > 0;
}

}  // namespace

std::optional<std::string> plain_number(std::string_view text, char decimal_mark) {
  std::string plain(take_digits(text));
  if (plain.empty()) return std::nullopt;
  const auto* separator = std::ranges::find_if(kThousandsSeparators, [&](std::string_view one) {
    return one.front() != decimal_mark && text.starts_with(one);
  });
  if (separator != kThousandsSeparators.end()) {
    if (plain.size() > 3 || plain.front() == '0') return std::nullopt;
    while (text.starts_with(*separator)) {
      text.remove_prefix(separator->size());
      const std::string_view group = take_digits(text);
      // India writes 12,34,567.
      const bool may_be_two = *separator == "," && text.starts_with(',');
      if (group.size() != 3 && !(group.size() == 2 && may_be_two)) return std::nullopt;
      plain += group;
    }
  }
  if (text.starts_with(decimal_mark)) {
    plain += '.';
    text.remove_prefix(1);
  } else if (text.starts_with('.')) {
    return std::nullopt;
  }
  plain += text;
  return to_number<double>(plain) ? std::optional(plain) : std::nullopt;
}

std::optional<std::string> plain_number(std::string_view text) {
  const auto by_point = plain_number(text, '.');
  const auto by_comma = plain_number(text, ',');
  if (by_point && by_comma && by_point != by_comma) return std::nullopt;
  return by_point ? by_point : by_comma;
}

void SizeParser::preview(std::string_view text) {
  if (std::ranges::all_of(text, is_digit)) {
    // Spanish and Polish start to group at five digits.
    has_ungrouped_ = has_ungrouped_ || text.size() > 4;
    return;
  }
  const bool fits_point = plain_number(text, '.').has_value();
  const bool fits_comma = plain_number(text, ',').has_value();
  if (fits_point != fits_comma) {
    if (!decimal_mark_) decimal_mark_ = fits_point ? '.' : ',';
  } else if (fits_point && contains(text, ".") && !text.ends_with(".000")) {
    has_digits_after_point_ = true;
  }
}

// Bytes have no fractions, so the mark in 1,200 or 1.200 separates thousands. But a program that
// prints three decimals writes 512.000, and a lone 1.200 among plain numbers may be in other units.
char SizeParser::guess_decimal_mark(std::string_view text) {
  const bool has_comma = contains(text, ",");
  if (!has_comma && (!has_digits_after_point_ || has_ungrouped_)) {
    throw BadLine{"the size is not a plain number of bytes",
                  excerpt(text) + "; the point may separate thousands or a fraction, so remove it"};
  }
  has_guessed_ = true;
  return has_comma ? '.' : ',';
}

std::uint64_t SizeParser::parse(std::string_view text) {
  if (text == "-") return 0;  // As Apache writes it.
  if (const auto whole = to_number<std::uint64_t>(text); whole && *whole <= kLargestSize) {
    return *whole;
  }
  if (is_blank_size(text)) {
    throw BadLine{"the size is missing (empty, null, NaN or n/a)", excerpt(text)};
  }
  preview(text);
  auto plain = plain_number(text);
  if (!plain && plain_number(text, '.')) {
    plain = plain_number(text, decimal_mark_ ? *decimal_mark_ : guess_decimal_mark(text));
  }
  const double value = to_number<double>(plain.value_or("")).value_or(-1);
  if (!(value >= 0 && value <= kLargestSize) || value != std::floor(value)) {
    throw BadLine{"the size is not a plain number of bytes", excerpt(text)};
  }
  return static_cast<std::uint64_t>(value);
}

}  // namespace larder::trace
