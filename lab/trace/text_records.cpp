#include "base/error.hpp"
#include "base/hash.hpp"
#include "lab/trace/layout.hpp"
#include "lab/trace/numbers.hpp"
#include "lab/trace/records.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

constexpr int kMostLinesInRow = 64;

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

// CloudFront writes a hyphen for a response that has none.
bool has_content_length(const Row& row) {
  return !row.cells[Role::content_length].empty() && row.cells[Role::content_length] != "-";
}

class TextRecords final : public Records {
 public:
  TextRecords(Window window, const std::string& file, const ReadOptions& options, Tally& tally)
      : file_(file), options_(options), tally_(tally), lines_(std::move(window), file) {
    if (lines_.is_json_document()) file_ += ":record";
    const Sample sample = lines_.sample();
    if (sample.empty()) return;
    layout_ = lines_.is_json_document() ? json_lines(sample, options, file_)
                                        : choose_layout(sample, options, file_);
    traits_ = layout_->traits();
    traits_.has_time = traits_.has_time && !options.ignore_time;
    if (lines_.is_json_document()) traits_.name = "JSON records";
    if (options.size_of) {
      traits_.plain_delimiter = 0;
      traits_.size_kind = SizeKind::body;
    }
    times_ = {options.time_unit ? options.time_unit : traits_.time_unit, options.date_order};
    preview(sample);
    tally.formats.emplace(traits_.name);
    if (!traits_.assumption.empty()) tally.assumptions.insert(traits_.assumption);
    // One sentence names the first file, as there may be thousands.
    if (!traits_.has_size && !options.size_of && std::exchange(tally.has_sizes, false)) {
      tally.assumptions.insert(fmt::format("{} has no sizes, so each object counts as one byte: {}",
                                           file, traits_.size_cure));
    }
  }

  bool next(Record& record) override {
    while (true) {
      std::string_view line;
      try {
        place_ = lines_.number() + 1;
        const auto next_line = lines_.next();
        if (!next_line) break;
        line = *next_line;
        record.place = place_;
        if (take_plain(line, record.request) || take(line, record)) return true;
      } catch (const BadLine& bad) {
        refuse(line, bad);
      }
    }
    if (bad_lines_ > good_lines_) throw UserError("{}", first_fault_);
    return false;
  }

  Traits traits() const override {
    return {file_, traits_.has_time, traits_.has_time && traits_.is_unordered, traits_.size_kind};
  }

  std::optional<SizeTolerance> size_tolerance() const override {
    // A size that counts all the headers may follow a Content-Length, which counts none.
    if (traits_.has_content_length && !options_.size_of) {
      return SizeTolerance{SizeTolerance::kHandshake};
    }
    return evidence_.tolerance(traits_.size_kind);
  }

 private:
  void preview(const Sample& sample) {
    for (const SampleLine& line : sample) {
      if (line.number < traits_.first_line) continue;
      try {
        const Row row = layout_->read(line.text);
        if (traits_.has_time) times_.preview(time_text(row));
        sizes_.preview(row.cells[Role::size]);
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
  bool take(std::string_view& line, Record& record) {
    if (trim(line).empty() || place_ == traits_.header_line) return false;
    if (!layout_) throw UserError("{} starts with 256 KiB of blank lines", file_);
    if (place_ < traits_.first_line) {
      if (traits_.has_directives && line.starts_with('#')) return false;
      return leave_out("the line stands above the table");
    }
    Row row = read_row(line);
    if (row.is_directive) return false;
    split_request_line(row);
    const std::string_view reason = why_left_out(line, row);
    if (reason.empty()) {
      record.request = interpret(row);
      record.is_size_exact = has_content_length(row);
    }
    if (traits_.size_kind != SizeKind::body && requests_ < kRequestsReadAhead) {
      add_evidence(row, reason.empty() ? &record.request : nullptr);
    }
    ++good_lines_;
    return reason.empty() || leave_out(reason);
  }

  std::string_view why_left_out(std::string_view line, const Row& row) const {
    if (is_total(line, row)) return "the line is a total";
    const std::string_view reason =
        why_not_counted(row.cells[Role::method], row.cells[Role::status]);
    if (!row.left_out.empty() && (reason.empty() || row.cells[Role::id].empty())) {
      return row.left_out;
    }
    // CloudFront logs 200 with this result when the client has gone.
    const bool is_cut_short = row.cells[Role::result] == "Error" && !has_content_length(row);
    return reason.empty() && is_cut_short ? kCutShort : reason;
  }

  // `request` is null for a line that is left out.
  void add_evidence(const Row& row, const Request* request) {
    const std::string_view status = row.cells[Role::status];
    if (request != nullptr) {
      ++requests_;
      evidence_.add(*request, row.cells[Role::id]);
    } else if ((status == "304" || status == "204") && !row.cells[Role::id].empty()) {
      evidence_.add_bodyless(id_of(row),
                             to_number<std::uint64_t>(row.cells[Role::size]).value_or(0));
    }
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
    const auto is_sum = [&](char decimal_mark) {
      const auto plain = plain_number(row.cells[Role::size], decimal_mark);
      return plain && to_number<double>(*plain) == static_cast<double>(bytes_);
    };
    return says_so && (is_sum('.') || is_sum(','));
  }

  Request interpret(const Row& row) {
    Request request{.id = id_of(row)};
    if (traits_.has_time) request.time = times_.parse(time_text(row));
    if (options_.size_of) {
      const auto size = options_.size_of(request.id);
      if (!size) throw BadLine{"the file of sizes lacks the id", excerpt(row.cells[Role::id])};
      request.size = *size;
    } else if (traits_.has_size) {
      request.size = size_of(row);
    }
    bytes_ += request.size;
    return request;
  }

  std::uint64_t size_of(const Row& row) {
    std::string_view text = row.cells[has_content_length(row) ? Role::content_length : Role::size];
    // Apache's hyphen means no bytes, but CloudFront's means no value.
    if (text == "-" && traits_.has_content_length) text = {};
    const bool had_guessed = sizes_.has_guessed();
    const std::uint64_t size = sizes_.parse(text);
    if (sizes_.has_guessed() && !had_guessed) {
      tally_.assumptions.insert("Took the comma or point in a size for a thousands separator");
    }
    return size;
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
    if (is_remark(line) && !(bad.is_fatal && traits_.has_directives)) {
      leave_out("the line is a comment");
      return;
    }
    if (bad_lines_++ == 0 || bad.is_fatal) first_fault_ = describe(bad, file_, place_);
    if (bad.is_fatal) throw UserError("{}", first_fault_);
    if (!traits_.is_log && !options_.skip_bad_lines) {
      throw UserError("{} (--skip-bad-lines leaves such lines out)", first_fault_);
    }
    ++tally_.unreadable_lines;
    leave_out(bad.reason);
  }

  std::string file_;
  const ReadOptions& options_;
  Tally& tally_;
  Lines lines_;
  std::unique_ptr<Layout> layout_;  // Null for a file of blank lines.
  Layout::Traits traits_;
  TimeParser times_{std::nullopt, std::nullopt};
  SizeParser sizes_;
  SizeEvidence evidence_;
  std::uint64_t requests_ = 0;  // Of those in `evidence_`.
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
