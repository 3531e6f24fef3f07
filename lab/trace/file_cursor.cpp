#include "lab/trace/file_cursor.hpp"

#include "base/error.hpp"
#include "base/hash.hpp"
#include "lab/trace/oracle_general.hpp"

namespace larder::trace {
namespace {

using namespace std::chrono_literals;

// Beyond any long download, and the hour that local time repeats in autumn.
constexpr Duration kLongestLateness = 2h;
constexpr std::uint64_t kRequestsBetweenChecks = 65'536;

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
    : file_(file),
      pass_(pass),
      records_(open_records(file, options, pass)),
      has_times_(records_->has_times()) {}

bool FileCursor::advance() {
  const bool more = records_->next(request_);
  if (!more || ++requests_ % kRequestsBetweenChecks == 0) check_order();
  if (!more) return false;
  if (has_times_) keep_order();
  if (request_.size == 0) {
    request_.size = 1;
    adjusted("a size of zero counts as one byte");
  }
  if (records_->sizes_include_headers()) steady_size();
  return true;
}

void FileCursor::adjusted(std::string_view reason) {
  Tally::note(pass_.tally.adjusted, reason, file_.name(), records_->place());
}

// A hit has other headers than a miss, and a new size would pass for a new version of the object.
void FileCursor::steady_size() {
  constexpr std::size_t kSlots = 1 << 20;
  constexpr std::uint64_t kHeaderSlack = 512;
  pass_.recent_sizes.resize(kSlots);
  auto& [id, size] = pass_.recent_sizes[hash64(request_.id) % kSlots];
  const std::uint64_t change = std::max(size, request_.size) - std::min(size, request_.size);
  if (id != request_.id || size == 0 || change > kHeaderSlack) {
    id = request_.id;
    size = request_.size;
  } else if (change > 0) {
    request_.size = size;
    adjusted("the size counts headers, so a change of up to 512 bytes was ignored");
  }
}

void FileCursor::keep_order() {
  if (request_.time > stated_ && requests_ > 1) ++rises_;
  if (request_.time < stated_ && falls_++ == 0) first_fall_ = records_->place();
  stated_ = request_.time;
  request_.time = latest_ = std::max(latest_, stated_);
  if (stated_ == latest_) return;
  if (latest_ - stated_ > kLongestLateness && hours_late_++ == 0) {
    first_hours_late_ = records_->place();
  }
  adjusted("the time went back, and was moved up to the latest so far");
}

void FileCursor::check_order() const {
  // Servers log a request when it ends, so a few lines may run backwards by chance.
  if (falls_ > 4 * rises_ && (falls_ >= 20 || latest_ - stated_ > 1min)) {
    throw UserError("{}:{}: the newest request comes first: sort the file by time, oldest first",
                    file_.name(), first_fall_);
  }
  if (hours_late_ > requests_ / 4) {
    throw UserError(
        "{}:{}: the time goes back by hours: sort the file by time, name joined logs one by one, "
        "or add --ignore-time",
        file_.name(), first_hours_late_);
  }
}

}  // namespace larder::trace
