#include "lab/trace/lines.hpp"

#include "lab/trace/bad_line.hpp"
#include "lab/trace/json_document.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

constexpr std::size_t kSampleLines = 400;

// Any line may have one, in files that were joined with cat.
std::string_view without_byte_order_mark(std::string_view line) {
  if (line.starts_with("\xef\xbb\xbf")) line.remove_prefix(3);
  return line;
}

}  // namespace

Lines::Lines(Window window, const std::string& name)
    : window_(with_plain_line_ends(decoded(std::move(window), name))) {
  skip_zeros();
  is_json_document_ = trace::is_json_document(window_.peek(Window::kLargest));
  if (is_json_document_) window_ = as_json_lines(std::move(window_), name);
}

// A log that is truncated under its writer, as logrotate's copytruncate does, starts with a hole.
void Lines::skip_zeros() {
  for (auto bytes = window_.peek(1); bytes.starts_with('\0'); bytes = window_.peek(1)) {
    window_.skip(std::min(bytes.size(), bytes.find_first_not_of('\0')));
  }
}

void Lines::skip_line() {
  for (auto bytes = window_.peek(1); !bytes.empty(); bytes = window_.peek(1)) {
    const std::size_t end = bytes.find('\n');
    if (end != std::string_view::npos) return window_.skip(end + 1);
    window_.skip(bytes.size());
  }
}

Sample Lines::sample() {
  std::string_view head = window_.peek(Window::kLargest);
  if (head.size() >= Window::kLargest) head = head.substr(0, head.rfind('\n', Window::kLargest));
  Sample sample;
  for (std::uint64_t number = 1; !head.empty() && sample.size() < kSampleLines; ++number) {
    const std::string_view line = without_byte_order_mark(take_until(head, '\n'));
    if (!trim(line).empty()) sample.push_back({number, std::string(line)});
  }
  return sample;
}

std::optional<std::string_view> Lines::next() {
  std::string_view bytes = window_.peek(1);
  if (bytes.empty()) return std::nullopt;
  ++number_;
  std::size_t end = bytes.find('\n');
  if (end == std::string_view::npos) {
    bytes = window_.peek(Window::kLargest);
    end = std::min(bytes.size(), bytes.find('\n'));
  }
  if (end >= Window::kLargest) {
    skip_line();
    throw BadLine{"the line is longer than 256 KiB"};
  }
  window_.skip(std::min(bytes.size(), end + 1));
  return without_byte_order_mark(bytes.substr(0, end));
}

bool is_remark(std::string_view line) {
  line = trim(line);
  // A spreadsheet's #N/A or #DIV/0! is a damaged row.
  if (line.starts_with("#N/A") || line.substr(0, line.find_first_of(",;\t")).ends_with('!')) {
    return line.starts_with("# ");
  }
  return line.starts_with('#') || line.starts_with("// ") || line.starts_with("```");
}

}  // namespace larder::trace
