#include "lab/trace/json_document.hpp"

#include "base/error.hpp"
#include "lab/trace/lines.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

constexpr std::string_view kJsonSpace = " \t\n";
constexpr std::string_view kUtf8Mark = "\xef\xbb\xbf";

std::string_view after_space(std::string_view text) {
  return text.substr(std::min(text.size(), text.find_first_not_of(kJsonSpace)));
}

// Follows a JSON text byte by byte, to tell what stands in a string.
class JsonStrings {
 public:
  // True for the quotes too. A line end closes a string, so that one lost quote does not spread.
  bool holds(char c) {
    if (c == '\n') return is_open_ = is_escaped_ = false;
    if (!is_open_) return is_open_ = c == '"';
    if (!is_escaped_ && c == '"') is_open_ = false;
    is_escaped_ = !is_escaped_ && c == '\\';
    return true;
  }

 private:
  bool is_open_ = false;
  bool is_escaped_ = false;
};

// Only finds where records end. Boost.JSON then parses each, so a bad one costs no other.
class RecordsAsLines final : public Stream {
 public:
  RecordsAsLines(Window from, std::string name) : from_(std::move(from)), name_(std::move(name)) {
    if (from_.peek(kUtf8Mark.size()).starts_with(kUtf8Mark)) from_.skip(kUtf8Mark.size());
  }

  std::size_t read(std::span<char> into) override {
    char* out = into.data();
    while (out == into.data()) {
      // One byte may give two.
      const std::string_view bytes = from_.peek(1).substr(0, into.size() / 2);
      if (bytes.empty() && (in_array_ || depth_ > 0)) {
        throw UserError("{}: the JSON ends early, or a bracket is missing, after {}", name_,
                        count_of(records_, "record"));
      }
      if (bytes.empty()) break;
      for (const char c : bytes) put(c, out);
      from_.skip(bytes.size());
    }
    return out - into.data();
  }

 private:
  void put(char c, char*& out) {
    if (in_remark_) {
      in_remark_ = c != '\n';
    } else if (strings_.holds(c)) {
      *out++ = c;
      in_record_ = true;
    } else if (depth_ > 0) {
      put_within_record(c, out);
    } else {
      put_between_records(c, out);
    }
  }

  void put_within_record(char c, char*& out) {
    const bool is_space = is_blank(c) || c == '\n';
    if (!std::exchange(after_space_, is_space) || !is_space) *out++ = is_space ? ' ' : c;
    if (c == '{' || c == '[') ++depth_;
    if ((c == '}' || c == ']') && --depth_ == 0) end_record(out);
  }

  // What is no object gets a line too, so that it is counted as unreadable.
  void put_between_records(char c, char*& out) {
    if (c == ',' || c == '\n' || c == ']') {
      if (c == ']') in_array_ = false;
      if (in_record_) end_record(out);
    } else if (c == '[' && !in_array_) {
      in_array_ = true;
    } else if (!in_record_ && (c == '#' || c == '/' || c == '`')) {
      in_remark_ = true;
    } else if (!is_blank(c)) {
      *out++ = c;
      in_record_ = true;
      if (c == '{' || c == '[') depth_ = 1;
    }
  }

  void end_record(char*& out) {
    *out++ = '\n';
    in_record_ = false;
    ++records_;
  }

  Window from_;
  std::string name_;
  JsonStrings strings_;
  std::uint64_t depth_ = 0;  // Within the record.
  std::uint64_t records_ = 0;
  bool in_array_ = false;
  bool in_record_ = false;
  bool in_remark_ = false;
  bool after_space_ = false;
};

}  // namespace

bool is_json_document(std::string_view head) {
  if (head.starts_with(kUtf8Mark)) head.remove_prefix(kUtf8Mark.size());
  head = after_space(head);
  while (is_remark(head.substr(0, head.find('\n')))) {
    take_until(head, '\n');
    head = after_space(head);
  }
  if (head.starts_with('{')) return trim(take_until(head, '\n')) == "{";
  if (!head.starts_with('[')) return false;
  const std::string_view inside = after_space(head.substr(1));
  return inside.starts_with('{') || inside.starts_with(']') || trim(take_until(head, '\n')) == "[";
}

Window as_json_lines(Window window, const std::string& name) {
  return Window(std::make_unique<RecordsAsLines>(std::move(window), name));
}

std::string with_non_numbers_quoted(std::string_view line) {
  std::string quoted;
  JsonStrings strings;
  while (!line.empty()) {
    std::size_t length = 0;
    if (!strings.holds(line.front())) {
      for (const std::string_view word : {"NaN", "nan", "Infinity", "-Infinity"}) {
        if (line.starts_with(word)) length = word.size();
      }
    }
    if (length == 0) quoted += line.front();
    if (length > 0) quoted.append("\"").append(line.substr(0, length)).append("\"");
    line.remove_prefix(std::max<std::size_t>(length, 1));
  }
  return quoted;
}

}  // namespace larder::trace
