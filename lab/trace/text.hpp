#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/text.hpp"

// Text and numbers as messages and reports word them.
namespace larder::trace {

std::string lower_case(std::string_view text);

// Text from a file, fit for a message: short, in quotes, and without control characters.
std::string excerpt(std::string_view text);

// "1,234,567".
std::string with_commas(std::uint64_t number);

// "1 request", "1,200 requests".
std::string count_of(std::uint64_t number, std::string_view noun);

// "12.3%".
std::string percent(double share);

// Zero when `whole` is.
constexpr double ratio(std::uint64_t part, std::uint64_t whole) {
  return whole == 0 ? 0 : static_cast<double>(part) / static_cast<double>(whole);
}

}  // namespace larder::trace
