#include "lab/trace/text.hpp"

#include <absl/strings/escaping.h>
#include <absl/strings/str_replace.h>
#include <fmt/core.h>

namespace larder::trace {

std::string lower_case(std::string_view text) {
  std::string lowered(text);
  std::ranges::transform(lowered, lowered.begin(), to_lower);
  return lowered;
}

std::string excerpt(std::string_view text) {
  constexpr std::size_t kLongest = 80;
  const std::string escaped = absl::CHexEscape(std::string(text.substr(0, kLongest)));
  return "'" + absl::StrReplaceAll(escaped, {{"\\\"", "\""}, {"\\'", "'"}}) +
         (text.size() > kLongest ? "...'" : "'");
}

std::string with_commas(std::uint64_t number) {
  std::string digits = std::to_string(number);
  for (std::size_t end = digits.size(); end > 3; end -= 3) digits.insert(end - 3, ",");
  return digits;
}

std::string count_of(std::uint64_t number, std::string_view noun) {
  return with_commas(number).append(" ").append(noun).append(number == 1 ? "" : "s");
}

std::string percent(double share) {
  return fmt::format("{:.1f}%", 100 * share);
}

}  // namespace larder::trace
