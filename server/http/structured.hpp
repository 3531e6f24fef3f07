#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

// As much of Structured Field Values (RFC 9651) as a cache needs.
namespace larder::http {

struct DictionaryMember {
  std::string_view key;
  std::string_view value;  // As written, without parameters. "?1" when it was left out.
};

// In order, with each key once: a later value replaces an earlier one. Unset if malformed.
std::optional<std::vector<DictionaryMember>> parse_dictionary(std::string_view text);

// The text of a member that is a string. Its parameters are ignored.
std::optional<std::string> parse_string_item(std::string_view member);

// As a token if it is one, and otherwise as a string, in which "?" stands for what cannot be sent.
void append_token_or_string(std::string& out, std::string_view text);

}  // namespace larder::http
