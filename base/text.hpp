#pragma once

#include <algorithm>
#include <charconv>
#include <optional>
#include <string_view>

// Small tools for reading ASCII text in place.
namespace larder {

constexpr bool is_digit(char c) {
  return c >= '0' && c <= '9';
}

constexpr bool is_blank(char c) {
  return c == ' ' || c == '\t';
}

constexpr char to_lower(char c) {
  return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
}

constexpr bool contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

constexpr bool equal_ignoring_case(std::string_view a, std::string_view b) {
  if (a.size() != b.size()) return false;
  return a == b || std::ranges::equal(a, b, {}, to_lower, to_lower);
}

// Without spaces and tabs at either end.
constexpr std::string_view trim(std::string_view text) {
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

// Removes and returns what comes before the first `separator`, which is removed too.
constexpr std::string_view take_until(std::string_view& text, char separator) {
  const std::string_view part = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(text.size(), part.size() + 1));
  return part;
}

// Removes and returns the first run of characters that are not blank.
constexpr std::string_view take_word(std::string_view& text) {
  const auto* first = std::ranges::find_if_not(text, is_blank);
  const auto* last = std::find_if(first, text.end(), is_blank);
  text = {last, text.end()};
  return {first, last};
}

// Nothing unless all of `text` is a number that fits.
template <typename Number>
std::optional<Number> to_number(std::string_view text) {
  Number value{};
  const auto [rest, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc() || rest != text.end()) return std::nullopt;
  return value;
}

template <typename Number>
std::optional<Number> to_number(std::string_view text, Number least, Number most) {
  const std::optional<Number> value = to_number<Number>(text);
  return value >= least && value <= most ? value : std::nullopt;
}

}  // namespace larder
