#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/units.hpp"

// Numbers as spreadsheets write them in any language: 1,200.0, 1.200,0, 1 200 or 1'200.
namespace larder::trace {

// Keeps sums of sizes far from overflow, and catches a time or an id that is taken for the size.
inline constexpr std::uint64_t kLargestSize = 16 * kTiB;

// The number without thousands separators and with a decimal point, if `text` is one that has
// `decimal_mark` before its fraction.
std::optional<std::string> plain_number(std::string_view text, char decimal_mark);

// The same for either mark. Nothing for a number such as 1,200, which each mark reads differently.
std::optional<std::string> plain_number(std::string_view text);

// Reads the sizes of one file. Its other sizes settle whether 1.200 is twelve hundred.
class SizeParser {
 public:
  // Looks at a value further on.
  void preview(std::string_view text);
  // Throws BadLine.
  std::uint64_t parse(std::string_view text);
  // Whether a size such as 1,200 was read although no other showed the file's decimal mark.
  bool has_guessed() const { return has_guessed_; }

 private:
  char guess_decimal_mark(std::string_view text);

  std::optional<char> decimal_mark_;
  bool has_digits_after_point_ = false;  // As in 1.200, and unlike 1.000.
  bool has_ungrouped_ = false;
  bool has_guessed_ = false;
};

}  // namespace larder::trace
