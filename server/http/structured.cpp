#include "server/http/structured.hpp"

#include <absl/strings/ascii.h>

#include <algorithm>

#include "server/http/syntax.hpp"

namespace larder::http {
namespace {

// What RFC 9651 asks a parser to hold.
constexpr std::size_t kMaxMembers = 1024;

bool is_key(std::string_view text) {
  return !text.empty() && (absl::ascii_islower(text[0]) || text[0] == '*') &&
         text.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_-.*") ==
             std::string_view::npos;
}

bool is_structured_token(std::string_view text) {
  return !text.empty() && (absl::ascii_isalpha(text[0]) || text[0] == '*') &&
         std::ranges::all_of(text,
                             [](char c) { return c == ':' || c == '/' || is_token({&c, 1}); });
}

bool is_number(std::string_view text) {
  if (text.starts_with('-')) text.remove_prefix(1);
  const std::size_t point = text.find('.');
  if (point == std::string_view::npos) return text.size() <= 15 && parse_decimal(text);
  return parse_decimal(text.substr(0, point)) && parse_decimal(text.substr(point + 1));
}

bool is_enclosed(std::string_view text, char open, char close) {
  return text.size() >= 2 && text.front() == open && text.back() == close;
}

// Byte sequences and inner lists mean nothing to a cache, so their insides go unchecked.
bool is_value(std::string_view text) {
  if (text.starts_with('"')) return quoted_size(text) == text.size();
  if (text.starts_with('@')) return is_number(text.substr(1));
  return text == "?0" || text == "?1" || is_number(text) || is_structured_token(text) ||
         is_enclosed(text, ':', ':') || is_enclosed(text, '(', ')');
}

std::optional<DictionaryMember> parse_pair(std::string_view text) {
  const bool bare = text.find('=') == std::string_view::npos;
  const std::string_view key = take_until(text, '=');
  if (!is_key(key) || (!bare && !is_value(text))) return std::nullopt;
  return DictionaryMember{key, bare ? "?1" : text};
}

}  // namespace

std::optional<std::vector<DictionaryMember>> parse_dictionary(std::string_view text) {
  if (trim(text).ends_with(',')) return std::nullopt;
  std::vector<DictionaryMember> members;
  while (!text.empty()) {
    std::string_view parameters = take_member(text);
    const auto member = parse_pair(take_member(parameters, ';'));
    if (!member || members.size() == kMaxMembers) return std::nullopt;
    while (!parameters.empty()) {
      if (!parse_pair(take_member(parameters, ';'))) return std::nullopt;
    }
    std::erase_if(members, [&](const DictionaryMember& old) { return old.key == member->key; });
    members.push_back(*member);
  }
  return members;
}

std::optional<std::string> parse_string_item(std::string_view member) {
  const std::size_t size = quoted_size(member);
  if (size == 0 || (size < member.size() && member[size] != ';')) return std::nullopt;
  std::string text;
  for (std::size_t i = 1; i + 1 < size; ++i) {
    if (member[i] == '\\') ++i;
    text.push_back(member[i]);
  }
  return text;
}

void append_token_or_string(std::string& out, std::string_view text) {
  if (is_structured_token(text)) {
    out.append(text);
    return;
  }
  out.push_back('"');
  for (const char c : text) {
    if (c == '"' || c == '\\') out.push_back('\\');
    out.push_back(absl::ascii_isprint(c) ? c : '?');
  }
  out.push_back('"');
}

}  // namespace larder::http
