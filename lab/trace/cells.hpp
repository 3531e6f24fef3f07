#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "lab/trace/lines.hpp"

namespace larder::trace {

// Splits rows into trimmed cells, with quotes as in RFC 4180.
class CellSplitter {
 public:
  enum class Result { done, open_quote, stray_quote };
  enum class Quotes { enclose_cells, are_text };

  // A space stands for any run of spaces and tabs.
  explicit CellSplitter(char delimiter) : delimiter_(delimiter) {}

  Result split(std::string_view line, Quotes quotes = Quotes::enclose_cells);
  // Valid until the next split, and while the line is.
  std::span<const std::string_view> cells() const { return cells_; }
  // Without the empty cells at the end.
  std::size_t filled() const;
  char delimiter() const { return delimiter_; }

 private:
  bool take_quoted(std::string_view& line);
  void skip_padding(std::string_view& line) const;

  char delimiter_;
  std::vector<std::string_view> cells_;
  std::string unquoted_;
};

// The tab, semicolon, comma or bar that splits the sample most evenly, or else a space.
char detect_delimiter(const Sample& sample);

}  // namespace larder::trace
