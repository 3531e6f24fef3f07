#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "lab/trace/stream.hpp"

namespace larder::trace {

struct SampleLine {
  std::uint64_t number = 0;
  std::string text;
};

// The first lines of a file that are not blank, from which its layout is told.
using Sample = std::vector<SampleLine>;

// The lines of a text in any of the usual encodings, with any kind of line end. In a JSON
// array, each record counts as a line.
class Lines {
 public:
  // `name` is for errors.
  Lines(Window window, const std::string& name);

  bool is_json_document() const { return is_json_document_; }

  // Takes nothing from the file.
  Sample sample();

  // Valid until the next call. A line beyond Window::kLargest is passed over, and throws BadLine.
  std::optional<std::string_view> next();
  // Of the last line returned, from 1.
  std::uint64_t number() const { return number_; }

 private:
  void skip_zeros();
  void skip_line();

  Window window_;
  bool is_json_document_ = false;
  std::uint64_t number_ = 0;
};

// A comment, or the fence around text that was copied from a page.
bool is_remark(std::string_view line);

}  // namespace larder::trace
