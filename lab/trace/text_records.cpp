#include <cmath>

#include "base/error.hpp"
#include "base/hash.hpp"
#include "base/units.hpp"
#include "lab/trace/layout.hpp"
#include "lab/trace/records.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

// Keeps sums of sizes far from overflow, and catches a time or an id that is taken for the size.
constexpr std::uint64_t kLargestSize = 16 * kTiB;
constexpr int kMostLinesInRow = 64;

std::uint64_t size_from(std::string_view text) {
  if (text == "-") return 0;  // As Apache writes it.
  if (const auto whole = to_number<std::uint64_t>(text); whole && *whole <= kLargestSize) {
    return *whole;
  }
  // 1.200E+03 and 1200.0 are plain, but 1.000 may be a thousand.
  const bool may_be_grouped = text.size() > 4 && text[text.size() - 4] == '.' &&
                              std::ranges::all_of(text.substr(text.size() - 3), is_digit);
  const double value = to_number<double>(text).value_or(-1);
  if (may_be_grouped || !(value >= 0 && value <= kLargestSize) || value != std::floor(value)) {
    throw BadLine{"the size is not a plain number of bytes", excerpt(text)};
  }
  return static_cast<std::uint64_t>(value);
}

// A spreadsheet saves a long number as 1.23457E+18, which makes many ids one.
bool is_rounded_number(std::string_view id) {
  const std::size_t mark = id.find("E+");
  if (mark == std::string_view::npos || !to_number<double>(id)) return false;
  const std::size_t exponent = to_number<std::size_t>(id.substr(mark + 2)).value_or(0);
  return exponent >= 11 && mark < exponent + 2;
}

// Empty for a request that fetched a whole object.
std::string_view why_not_counted(std::string_view method, std::string_view status) {
  if (!method.empty() && !equal_ignoring_case(method, "GET")) return "the method is not GET";
  if (status.empty() || status == "200" || status == "203") return {};
  const double code = to_number<double>(status).value_or(-1);
  if (!(code >= 0 && code < 1000)) {
    throw BadLine{"the status is not a number", excerpt(status) + "; try --columns status=none"};
  }
  if (code == 200 || code == 203) return {};
  if (code == 206) return "the status is 206, so only a part was sent";
  if (code == 304) return "the status is 304, so no body was sent";
  return code >= 400 ? "the status is an error" : "the status is not 200";
}

// nginx's $request, as in "GET /a HTTP/1.1", may stand where an id should.
void split_request_line(Row& row) {
  if (!contains(row.cells[Role::id], " HTTP/")) return;
  const auto [method, target] = parse_request_line(row.cells[Role::id]);
  const auto is_capital = [](char c) { return c >= 'A' && c <= 'Z'; };
  if (target.empty() || !std::ranges::all_of(method, is_capital)) return;
  row.cells[Role::method] = method;
  row.cells[Role::id] = target;
}

bool is_time_of_day(std::string_view text) {
  return text.find(':') <= 2;
}

class TextRecords final : public Records {
 public:
  TextRecords(Window window, const std::string& file, const ReadOptions& options, Tally& tally)
      : file_(file), options_(options), tally_(tally), lines_(std::move(window), file) {
    const Sample sample = lines_.sample();
    if (sample.empty()) return;
    layout_ = choose_layout(sample, options, file);
    traits_ = layout_->traits();
    traits_.has_time = traits_.has_time && !options.ignore_time;
    if (options.size_of) traits_.plain_delimiter = 0;
    times_ = {options.time_unit ? options.time_unit : traits_.time_unit, options.date_order};
    if (traits_.has_time && !options.date_order) preview_times(sample);
    tally.formats.emplace(traits_.name);
    if (!traits_.assumption.empty()) tally.assumptions.insert(traits_.assumption);
    if (!traits_.has_size && !options.size_of) {
      tally.assumptions.insert("The trace has no sizes, so each object counts as one byte");
    }
  }

  bool next(Request& request) override {
    while (true) {
      std::string_view line;
      try {
        place_ = lines_.number() + 1;
        const auto next_line = lines_.next();
        if (!next_line) break;
        line = *next_line;
        if (take_plain(line, request) || take(line, request)) return true;
      } catch (const BadLine& bad) {
        refuse(line, bad);
      }
    }
    if (bad_lines_ > good_lines_) throw UserError("{}", first_fault_);
    return false;
  }

  std::uint64_t place() const override { return place_; }
  bool has_times() const override { return traits_.has_time; }
  bool sizes_include_headers() const override { return traits_.sizes_include_headers; }

 private:
  void preview_times(const Sample& sample) {
    for (const SampleLine& line : sample) {
      try {
        if (line.number >= traits_.first_line) times_.preview(time_text(layout_->read(line.text)));
      } catch (const BadLine&) {
        continue;  // It is dealt with when its turn comes.
      }
    }
  }

  // A short cut for three bare numbers, which is every line of the longest traces. False leaves
  // the line to take().
  bool take_plain(std::string_view line, Request& request) {
    if (traits_.plain_delimiter == 0 || good_lines_ == 0 || !times_.counts_seconds()) return false;
    std::array<std::uint64_t, 3> numbers{};
    for (std::uint64_t& number : numbers) {
      const auto [end, error] = std::from_chars(line.begin(), line.end(), number);
      if (error != std::errc() || (line.front() == '0' && end > line.begin() + 1)) return false;
      line = {end, line.end()};
      if (&number == &numbers.back()) break;
      if (!line.starts_with(traits_.plain_delimiter)) return false;
      line.remove_prefix(1);
    }
    const auto [seconds, id, size] = numbers;
    if (!line.empty() || seconds >= TimeParser::kMostSeconds || size > kLargestSize) return false;
    request = {Time(std::chrono::seconds(seconds)), id, size};
    bytes_ += size;
    ++good_lines_;
    return true;
  }

  // False for a line that holds no request. Throws BadLine.
  bool take(std::string_view& line, Request& request) {
    if (trim(line).empty() || place_ == traits_.header_line) return false;
    if (!layout_) throw UserError("{} starts with 256 KiB of blank lines", file_);
    if (place_ < traits_.first_line) return leave_out("the line stands above the table");
    Row row = read_row(line);
    split_request_line(row);
    std::string_view reason = why_not_counted(row.cells[Role::method], row.cells[Role::status]);
    if (!row.left_out.empty() && (reason.empty() || row.cells[Role::id].empty())) {
      reason = row.left_out;
    }
    if (reason.empty() && is_total(line, row)) reason = "the line is a total";
    if (reason.empty()) request = interpret(row);
    ++good_lines_;
    return reason.empty() || leave_out(reason);
  }

  Row read_row(std::string_view& line) {
    Row row = layout_->read(line);
    if (!row.unfinished) return row;
    if (is_remark(line)) throw BadLine{"a quote is not closed"};
    joined_ = line;
    for (int count = 1; row.unfinished; ++count) {
      line = joined_;
      const auto more = count < kMostLinesInRow ? lines_.next() : std::nullopt;
      // Fatal, because the lines that it has swallowed cannot be read again.
      if (!more) throw BadLine{"a quote is not closed", excerpt(line), true};
      line = joined_.append("\n").append(*more);
      row = layout_->read(line);
    }
    return row;
  }

  bool is_total(std::string_view line, const Row& row) const {
    const bool says_so = equal_ignoring_case(line.substr(0, 5), "total") ||
                         equal_ignoring_case(row.cells[Role::id], "total");
    return says_so && to_number<std::uint64_t>(row.cells[Role::size]) == bytes_;
  }

  Request interpret(const Row& row) {
    Request request{.id = id_of(row)};
    if (traits_.has_time) request.time = times_.parse(time_text(row));
    if (options_.size_of) {
      const auto size = options_.size_of(request.id);
      if (!size) throw BadLine{"the file of sizes lacks the id", excerpt(row.cells[Role::id])};
      request.size = *size;
    } else if (traits_.has_size) {
      request.size = size_from(row.cells[Role::size]);
    }
    bytes_ += request.size;
    return request;
  }

  std::string_view time_text(const Row& row) {
    const std::string_view date = row.cells[Role::date];
    const std::string_view time = row.cells[Role::time];
    if (date.empty() || !is_time_of_day(time)) return time.empty() ? date : time;
    return scratch_.assign(date).append(" ").append(time);
  }

  std::uint64_t id_of(const Row& row) {
    std::string_view id = row.cells[Role::id];
    if (id.empty()) throw BadLine{"the id is empty"};
    // 007 and 7 are different objects.
    const auto number = to_number<std::uint64_t>(id);
    if (number && (id.size() == 1 || id.front() != '0')) return *number;
    if (is_rounded_number(id)) {
      throw BadLine{"a spreadsheet has rounded the id", excerpt(id) + "; export ids as text", true};
    }
    const std::string_view query = row.cells[Role::query];
    if (options_.ignore_query) id = id.substr(0, id.find('?'));
    const bool adds_query =
        !options_.ignore_query && !query.empty() && query != "-" && !contains(id, "?");
    scratch_ = lower_case(id.starts_with('/') ? row.cells[Role::host] : "");
    scratch_ += id;
    if (adds_query) scratch_.append(query.starts_with('?') ? "" : "?").append(query);
    if (!row.variant.empty()) scratch_.append(" ").append(row.variant);
    // Other tools read ids as signed numbers.
    return hash64(scratch_) >> 1;
  }

  bool leave_out(std::string_view reason) {
    Tally::note(tally_.left_out, reason, file_, place_);
    return false;
  }

  void refuse(std::string_view line, const BadLine& bad) {
    if (is_remark(line)) {
      leave_out("the line is a comment");
      return;
    }
    if (bad_lines_++ == 0 || bad.is_fatal) first_fault_ = describe(bad, file_, place_);
    if (bad.is_fatal) throw UserError("{}", first_fault_);
    if (!traits_.is_log && !options_.skip_bad_lines) {
      throw UserError("{} (--skip-bad-lines leaves such lines out)", first_fault_);
    }
    leave_out(bad.reason);
  }

  const std::string& file_;
  const ReadOptions& options_;
  Tally& tally_;
  Lines lines_;
  std::unique_ptr<Layout> layout_;  // Null for a file of blank lines.
  Layout::Traits traits_;
  TimeParser times_{std::nullopt, std::nullopt};
  std::uint64_t place_ = 0;
  std::uint64_t good_lines_ = 0;
  std::uint64_t bad_lines_ = 0;
  std::uint64_t bytes_ = 0;
  std::string first_fault_;
  std::string joined_;
  std::string scratch_;
};

}  // namespace

std::unique_ptr<Records> text_records(Window window, const std::string& file,
                                      const ReadOptions& options, Tally& tally) {
  return std::make_unique<TextRecords>(std::move(window), file, options, tally);
}

}  // namespace larder::trace
