#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "lab/trace/bad_line.hpp"
#include "lab/trace/lines.hpp"
#include "lab/trace/options.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {

// The parts of one line, still as text. What the line does not state is empty.
struct Row {
  ByRole<std::string_view> cells;
  std::string_view variant;   // Tells objects of one id apart.
  std::string_view left_out;  // Why the line is no request, if the format itself says so.
  bool unfinished = false;    // A quoted cell goes on in the next line.
  bool is_directive = false;  // The line describes the log, and is not worth a note.
};

struct RequestLine {
  std::string_view method;
  std::string_view target;
};

// As in "GET /a HTTP/1.1". The version may be missing, and the target may hold blanks.
inline RequestLine parse_request_line(std::string_view line) {
  const std::string_view method = take_word(line);
  return {method, trim(line.substr(0, line.rfind(" HTTP/")))};
}

// Takes the lines of one text format apart.
class Layout {
 public:
  struct Traits {
    std::string_view name;
    bool is_log = true;  // Written by a server, so a few broken lines are to be expected.
    bool has_time = true;
    bool has_size = true;
    bool has_content_length = false;
    bool has_directives = false;
    bool is_unordered = false;
    SizeKind size_kind = SizeKind::body;
    std::string_view size_cure = "add a column named size, or use --sizes-from";
    char plain_delimiter = 0;  // Set when a row is time, id and size, and nothing else.
    std::optional<TimeUnit> time_unit;
    std::uint64_t header_line = 0;
    std::uint64_t first_line = 1;  // Those before it are titles and the header.
    std::string assumption;        // A sentence for the user, if anything was guessed.
  };

  virtual ~Layout() = default;
  // Valid until the next call, and while `line` is. Throws BadLine.
  virtual Row read(std::string_view line) = 0;

  const Traits& traits() const { return traits_; }

 protected:
  void take_traits_from(const Columns& columns, std::span<const std::string> names);

  Traits traits_;
};

inline constexpr std::string_view kFieldsDirective = "#Fields:";
inline constexpr std::string_view kCutShort = "the transfer was cut short, so the size is unknown";

// The common and combined logs of nginx, Apache, varnishncsa and Larder.
std::unique_ptr<Layout> combined_log();
// The native log of Squid and Traffic Server.
std::unique_ptr<Layout> squid_log(const ReadOptions& options);

// These find their columns in a sample that is not empty, or throw UserError, naming `file`.
std::unique_ptr<Layout> json_lines(const Sample& sample, const ReadOptions& options,
                                   const std::string& file);
std::unique_ptr<Layout> table(const Sample& sample, const ReadOptions& options,
                              const std::string& file);
// Null if the sample has no #Fields line.
std::unique_ptr<Layout> w3c_log(const Sample& sample, const ReadOptions& options,
                                const std::string& file);

// "access.log:17: the reason: the detail".
std::string describe(const BadLine& bad, const std::string& file, std::uint64_t line);

// The layout that the options name, or else the one that the sample shows. Throws UserError.
std::unique_ptr<Layout> choose_layout(const Sample& sample, const ReadOptions& options,
                                      const std::string& file);

}  // namespace larder::trace
