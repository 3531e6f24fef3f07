#include "lab/trace/files.hpp"

#include <charconv>
#include <deque>

#include "base/error.hpp"
#include "lab/trace/file.hpp"
#include "lab/trace/stream.hpp"

namespace larder::trace {
namespace {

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

class FilesReader final : public Reader {
 public:
  explicit FilesReader(const std::deque<File>& files) : files_(files) {}

  std::span<const Request> next() override {
    batch_.clear();
    while (batch_.size() < kBatchRequests && index_ < files_.size()) read_line();
    if (!any_) throw UserError("{} holds no request", files_.front().name());
    return batch_;
  }

  std::optional<double> progress() const override {
    std::uint64_t total = 0;
    for (const File& file : files_) total += file.size().value_or(0);
    if (total == 0) return std::nullopt;
    return static_cast<double>(bytes_read_) / static_cast<double>(total);
  }

 private:
  void read_line() {
    const File& file = files_[index_];
    if (!window_) {
      window_ = decompressed(Window(std::make_unique<FileStream>(file, bytes_read_)), file.name());
      line_ = 0;
    }
    std::string_view line = window_->peek(4096);
    if (line.empty()) {
      window_.reset();
      ++index_;
      return;
    }
    const std::size_t length = std::min(line.find('\n'), line.size() - 1) + 1;
    line = line.substr(0, length);
    window_->skip(length);
    ++line_;
    const auto number = [&] {
      std::uint64_t value = 0;
      const auto [rest, error] = std::from_chars(line.begin(), line.end(), value);
      if (error != std::errc()) throw UserError("{}:{}: not 'time id size'", file.name(), line_);
      line = {std::min(rest + 1, line.end()), line.end()};
      return value;
    };
    latest_ = std::max(latest_, Time(std::chrono::seconds(number())));
    batch_.push_back({latest_, number(), std::max<std::uint64_t>(1, number())});
    any_ = true;
  }

  const std::deque<File>& files_;
  std::size_t index_ = 0;
  std::uint64_t bytes_read_ = 0;
  std::uint64_t line_ = 0;
  Time latest_;
  bool any_ = false;
  std::optional<Window> window_;
  std::vector<Request> batch_;
};

class FilesSource final : public Source {
 public:
  FilesSource(const std::vector<std::string>& paths, Passes passes) {
    for (const std::string& path : paths) {
      files_.emplace_back(path);
      if (passes == Passes::many) files_.back().spool();
    }
  }

  std::unique_ptr<Reader> open() const override { return std::make_unique<FilesReader>(files_); }
  std::string name() const override { return files_.front().name(); }

 private:
  std::deque<File> files_;
};

}  // namespace

std::unique_ptr<Source> open_files(const std::vector<std::string>& paths, const ReadOptions&,
                                   Passes passes) {
  LARDER_INVARIANT(!paths.empty());
  return std::make_unique<FilesSource>(paths, passes);
}

}  // namespace larder::trace
