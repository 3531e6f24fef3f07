#include "server/http/syntax.hpp"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <limits>

namespace larder::http {
namespace {

int parse_weight(std::string_view text) {
  const auto whole = parse_decimal(take_until(text, '.'));
  if (!whole || (!text.empty() && !parse_decimal(text))) return 0;
  if (*whole > 0) return 1000;
  int weight = 0;
  for (std::size_t i = 0; i < 3; ++i) weight = weight * 10 + (i < text.size() ? text[i] - '0' : 0);
  return weight;
}

}  // namespace

bool is_token(std::string_view text) {
  constexpr std::string_view kMarks = "!#$%&'*+-.^_`|~";
  return !text.empty() && std::ranges::all_of(text, [&](char c) {
    return absl::ascii_isalnum(c) || kMarks.find(c) != std::string_view::npos;
  });
}

bool starts_with_ignoring_case(std::string_view text, std::string_view prefix) {
  return equal_ignoring_case(text.substr(0, prefix.size()), prefix);
}

bool is_one_of(std::string_view name, std::span<const std::string_view> names) {
  return std::ranges::any_of(names, [&](auto other) { return equal_ignoring_case(name, other); });
}

std::size_t quoted_size(std::string_view text) {
  if (!text.starts_with('"')) return 0;
  for (std::size_t i = 1; i < text.size(); ++i) {
    if (text[i] == '"') return i + 1;
    if (text[i] == '\\') ++i;
  }
  return 0;
}

std::string_view take_member(std::string_view& rest, char separator) {
  std::size_t end = 0;
  while (end < rest.size() && rest[end] != separator) {
    // A quote that never closes must not hide what follows it, such as a no-store. An escaped one
    // opens nothing, which keeps a value that is full of them from being scanned over and over.
    const bool opens = rest[end] == '"' && (end == 0 || rest[end - 1] != '\\');
    end += opens ? std::max<std::size_t>(1, quoted_size(rest.substr(end))) : 1;
  }
  const std::string_view member = rest.substr(0, end);
  rest.remove_prefix(std::min(rest.size(), end + 1));
  return trim(member);
}

std::string_view unquoted(std::string_view text) {
  if (text.size() < 2 || text.front() != '"' || text.back() != '"') return text;
  return text.substr(1, text.size() - 2);
}

std::optional<std::uint64_t> parse_decimal(std::string_view text) {
  if (text.empty()) return std::nullopt;
  std::uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (end != text.end()) return std::nullopt;
  return error == std::errc() ? value : std::numeric_limits<std::uint64_t>::max();
}

void append_decimal(std::string& out, std::int64_t value) {
  std::array<char, 20> digits{};
  out.append(digits.data(), std::to_chars(digits.begin(), digits.end(), value).ptr);
}

void append_lower_case(std::string& out, std::string_view text) {
  const auto start = std::ssize(out);
  out.append(text);
  std::transform(out.begin() + start, out.end(), out.begin() + start, absl::ascii_tolower);
}

std::optional<char> escaped_byte(std::string_view text) {
  if (text.size() < 3 || text[0] != '%') return std::nullopt;
  unsigned char byte = 0;
  if (std::from_chars(text.begin() + 1, text.begin() + 3, byte, 16).ptr != text.begin() + 3) {
    return std::nullopt;
  }
  return static_cast<char>(byte);
}

Weighted parse_weighted(std::string_view member) {
  Weighted weighted{.value = take_member(member, ';')};
  while (!member.empty()) {
    std::string_view parameter = take_member(member, ';');
    if (equal_ignoring_case(trim(take_until(parameter, '=')), "q")) {
      weighted.weight = parse_weight(trim(parameter));
    }
  }
  return weighted;
}

}  // namespace larder::http
