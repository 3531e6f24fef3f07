#include "lab/trace/files.hpp"

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <deque>
#include <set>

#include "base/descriptors.hpp"
#include "base/error.hpp"
#include "lab/trace/file_cursor.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

// A file, and when its turn comes. Opening each no sooner keeps a year of hourly logs cheap.
struct Part {
  const File* file = nullptr;
  std::size_t named = 0;  // Its place on the command line, which breaks a tie.
  Time start = Time::min();
};

class FilesReader final : public Reader {
 public:
  FilesReader(std::span<const Part> parts, const ReadOptions& options, SizeTolerance tolerance,
              std::string name)
      : waiting_(parts), options_(options), name_(std::move(name)) {
    pass_.found_tolerance = tolerance;
    for (const Part& part : parts) total_bytes_ += part.file->size().value_or(0);
    batch_.reserve(kBatchRequests);
  }

  std::span<const Request> next() override {
    batch_.clear();
    while (batch_.size() < kBatchRequests && take_earliest()) continue;
    if (taken_ > 0) return batch_;
    std::string reasons;
    for (const std::string& note : pass_.tally.notes()) reasons += ". " + note;
    throw UserError("{} holds no request{}", name_, reasons);
  }

  std::optional<double> progress() const override {
    return total_bytes_ == 0 ? std::nullopt : std::optional(ratio(pass_.bytes_read, total_bytes_));
  }
  Tally tally() const override { return pass_.tally; }

 private:
  using Cursors = std::vector<std::unique_ptr<FileCursor>>;

  Cursors::iterator earliest() {
    return std::ranges::min_element(open_, {}, [](const auto& at) { return at->request().time; });
  }

  bool is_next_due() {
    if (waiting_.empty() || open_.empty()) return !waiting_.empty();
    return pass_.tally.has_times && waiting_.front().start < (*earliest())->request().time;
  }

  void open_next() {
    auto cursor = std::make_unique<FileCursor>(*waiting_[0].file, options_, pass_);
    waiting_ = waiting_.subspan(1);
    if (!cursor->advance()) return;
    pass_.tally.has_times = cursor->has_times();
    if (!open_.empty()) pass_.tally.assumptions.insert("Merged files that overlap in time");
    open_.push_back(std::move(cursor));
  }

  bool take_earliest() {
    while (is_next_due()) open_next();
    if (open_.empty()) return false;
    const auto cursor = earliest();
    batch_.push_back((*cursor)->request());
    if (!pass_.tally.has_times) batch_.back().time = Time(std::chrono::seconds(taken_));
    ++taken_;
    if (!(*cursor)->advance()) open_.erase(cursor);
    return true;
  }

  std::span<const Part> waiting_;
  const ReadOptions& options_;
  std::string name_;
  Pass pass_;
  std::uint64_t total_bytes_ = 0;
  std::uint64_t taken_ = 0;
  Cursors open_;
  std::vector<Request> batch_;
};

class FilesSource final : public Source {
 public:
  FilesSource(const std::vector<std::string>& paths, ReadOptions options, Passes passes)
      : options_(std::move(options)) {
    if (paths.size() > 1) raise_descriptor_limit();
    std::set<std::string_view> named;
    for (const std::string& path : paths) {
      if (!named.insert(path).second) throw UserError("{} is named twice", path);
      File& file = files_.emplace_back(path);
      if (passes == Passes::many || paths.size() > 1) file.spool();
      parts_.push_back({&file, parts_.size()});
    }
    if (parts_.size() > 1) sort_parts();
  }

  std::unique_ptr<Reader> open() const override {
    return std::make_unique<FilesReader>(parts_, options_, found_tolerance_, name());
  }

  std::string name() const override {
    if (files_.size() == 1) return files_.front().name();
    return fmt::format("{} and {}", files_.front().name(),
                       count_of(files_.size() - 1, "more file"));
  }

 private:
  // A shell lists access.log before access.log.1, and access.log.10 before access.log.2.
  void sort_parts() {
    const File* with_times = nullptr;
    const File* without_times = nullptr;
    Pass pass;
    for (Part& part : parts_) {
      FileCursor cursor(*part.file, options_, pass);
      if (!cursor.advance()) continue;
      (cursor.has_times() ? with_times : without_times) = part.file;
      if (cursor.has_times()) part.start = cursor.request().time;
    }
    found_tolerance_ = pass.found_tolerance;
    if (with_times != nullptr && without_times != nullptr) {
      throw UserError("{} has times and {} has none: add --ignore-time to read them as named",
                      with_times->name(), without_times->name());
    }
    std::ranges::sort(parts_, {},
                      [](const Part& part) { return std::pair(part.start, part.named); });
  }

  ReadOptions options_;
  std::deque<File> files_;
  std::vector<Part> parts_;
  SizeTolerance found_tolerance_;
};

}  // namespace

std::unique_ptr<Source> open_files(const std::vector<std::string>& paths,
                                   const ReadOptions& options, Passes passes) {
  LARDER_INVARIANT(!paths.empty());
  return std::make_unique<FilesSource>(paths, options, passes);
}

std::function<std::optional<std::uint64_t>(std::uint64_t)> read_sizes(const std::string& path) {
  auto sizes = std::make_shared<absl::flat_hash_map<std::uint64_t, std::uint64_t>>();
  for_each_request(*open_files({path}, {.columns = parse_columns("id=1,size=2")}, Passes::one),
                   [&](const Request& request) { sizes->try_emplace(request.id, request.size); });
  return [sizes](std::uint64_t id) {
    const auto found = sizes->find(id);
    return found == sizes->end() ? std::nullopt : std::optional(found->second);
  };
}

}  // namespace larder::trace
