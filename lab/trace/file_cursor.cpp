#include "lab/trace/file_cursor.hpp"

#include <algorithm>

#include "base/error.hpp"
#include "lab/trace/oracle_general.hpp"

namespace larder::trace {
namespace {

constexpr std::uint64_t kRequestsBetweenChecks = 65'536;
// 10 MiB for each open file that is so long.
constexpr std::size_t kRequestsSortedAtOnce = 262'144;
constexpr std::string_view kSorted = "Sorted lines that were not in the order of time";

bool is_later(const Record& one, const Record& other) {
  return std::pair(one.request.time, one.place) > std::pair(other.request.time, other.place);
}

Time time_of(const Record& record) {
  return record.request.time;
}

class FileStream final : public Stream {
 public:
  FileStream(const File& file, std::uint64_t& total) : file_(file), total_(total) {}

  std::size_t read(std::span<char> into) override {
    const std::size_t count = file_.read(offset_, into);
    offset_ += count;
    total_ += count;
    return count;
  }

 private:
  const File& file_;
  std::uint64_t& total_;
  std::uint64_t offset_ = 0;
};

std::unique_ptr<Records> open_records(const File& file, const ReadOptions& options, Pass& pass) {
  Window window =
      decompressed(Window(std::make_unique<FileStream>(file, pass.bytes_read)), file.name());
  constexpr std::size_t kHeadBytes = 16 * 1024;
  if (window.peek(kHeadBytes).starts_with("\xf0\xde\xbc\x9a\x78\x56\x34\x12")) {
    throw UserError("{} is in libCacheSim's lcs format: convert it to oracleGeneral", file.name());
  }
  const bool is_binary = options.format
                             ? options.format == Format::oracle_general
                             : is_oracle_general(window.peek(kHeadBytes).substr(0, kHeadBytes));
  return (is_binary ? oracle_records : text_records)(std::move(window), file.name(), options,
                                                     pass.tally);
}

}  // namespace

FileCursor::FileCursor(const File& file, const ReadOptions& options, Pass& pass)
    : pass_(pass), records_(open_records(file, options, pass)), traits_(records_->traits()) {
  read_ahead();
  choose_tolerance(options);
}

bool FileCursor::read(Record& record) {
  has_ended_ = has_ended_ || !records_->next(record);
  return !has_ended_;
}

void FileCursor::read_ahead() {
  const std::size_t most = traits_.is_unordered ? kRequestsSortedAtOnce : kRequestsReadAhead;
  for (Record record; ahead_.size() < most && read(record);) ahead_.push_back(record);
  if (traits_.is_unordered) {
    if (!std::ranges::is_sorted(ahead_, {}, time_of)) pass_.tally.assumptions.emplace(kSorted);
    std::ranges::make_heap(ahead_, is_later);
    return;
  }
  if (has_ended_ && traits_.has_times) sort_if_refused();
  std::ranges::reverse(ahead_);
}

// Times that are not dates may start again in each of several joined traces, so they do not show
// which request came first.
void FileCursor::sort_if_refused() {
  TimeOrder order;
  for (const Record& record : ahead_) order.add(record.request.time, record.place);
  if (!order.is_newest_first() && !order.goes_back_by_hours()) return;
  if (!std::ranges::all_of(ahead_, is_dated, time_of)) return;
  if (order.is_newest_first()) std::ranges::reverse(ahead_);
  std::ranges::stable_sort(ahead_, {}, time_of);
  pass_.tally.assumptions.emplace(kSorted);
}

void FileCursor::choose_tolerance(const ReadOptions& options) {
  if (options.size_tolerance) {
    tolerance_ = {*options.size_tolerance};
  } else {
    tolerance_ = records_->size_tolerance().value_or(pass_.found_tolerance);
    is_tolerance_guessed_ = traits_.size_kind == SizeKind::unknown;
    if (is_tolerance_guessed_) pass_.found_tolerance = tolerance_;
  }
  tolerance_reason_ = tolerance_.describe();
}

bool FileCursor::advance() {
  const bool more = traits_.is_unordered ? take_earliest() : take_in_turn();
  if (!traits_.is_unordered && (!more || ++requests_ % kRequestsBetweenChecks == 0)) {
    order_.check(traits_.name);
  }
  if (!more) return false;
  if (traits_.has_times) keep_order();
  if (record_.request.size == 0) {
    record_.request.size = 1;
    adjusted("a size of zero counts as one byte");
  }
  if (tolerance_.bytes > 0) steady_size();
  return true;
}

bool FileCursor::take_in_turn() {
  if (ahead_.empty()) return read(record_);
  record_ = ahead_.back();
  ahead_.pop_back();
  return true;
}

bool FileCursor::take_earliest() {
  if (ahead_.empty()) return false;
  std::ranges::pop_heap(ahead_, is_later);
  record_ = ahead_.back();
  if (read(ahead_.back())) {
    std::ranges::push_heap(ahead_, is_later);
  } else {
    ahead_.pop_back();
  }
  return true;
}

void FileCursor::keep_order() {
  const Time latest = order_.add(record_.request.time, record_.place);
  if (std::exchange(record_.request.time, latest) != latest) {
    adjusted("the time went back, and was moved up to the latest so far");
  }
}

// Another size would pass for a new version of the object.
void FileCursor::steady_size() {
  const std::uint64_t size =
      pass_.recent_sizes.steady(record_.request, record_.is_size_exact, tolerance_);
  if (std::exchange(record_.request.size, size) == size) return;
  adjusted(tolerance_reason_);
  if (std::exchange(is_tolerance_guessed_, false)) {
    pass_.tally.assumptions.emplace(
        "The sizes seem to count headers, as Apache's %O does; --size-tolerance 0 takes them as "
        "they stand");
  }
}

void FileCursor::adjusted(std::string_view reason) {
  Tally::note(pass_.tally.adjusted, reason, traits_.name, record_.place);
}

}  // namespace larder::trace
