#include "lab/trace/source.hpp"

#include <absl/container/flat_hash_map.h>

#include <algorithm>

#include "base/error.hpp"
#include "base/hash.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

double share_of(std::uint64_t part, std::uint64_t whole) {
  return whole == 0 ? 1 : static_cast<double>(part) / static_cast<double>(whole);
}

class MemoryReader final : public Reader {
 public:
  explicit MemoryReader(std::span<const Request> requests) : requests_(requests) {}

  std::span<const Request> next() override {
    const auto batch = requests_.subspan(read_, std::min(kBatchRequests, requests_.size() - read_));
    read_ += batch.size();
    return batch;
  }
  std::optional<double> progress() const override { return share_of(read_, requests_.size()); }

 private:
  std::span<const Request> requests_;
  std::size_t read_ = 0;
};

class MemorySource final : public Source {
 public:
  MemorySource(std::vector<Request> requests, std::string name)
      : requests_(std::move(requests)), name_(std::move(name)) {}

  std::unique_ptr<Reader> open() const override {
    return std::make_unique<MemoryReader>(requests_);
  }
  std::string name() const override { return name_; }

 private:
  std::vector<Request> requests_;
  std::string name_;
};

struct Sampling {
  double share = 1;
  std::uint64_t seed = 0;
};

// A reader that changes what another gives.
class FilterReader : public Reader {
 public:
  explicit FilterReader(std::unique_ptr<Reader> whole) : whole_(std::move(whole)) {}

  std::optional<double> progress() const override { return whole_->progress(); }
  Tally tally() const override { return whole_->tally(); }

 protected:
  std::unique_ptr<Reader> whole_;
};

class SampledReader final : public FilterReader {
 public:
  SampledReader(std::unique_ptr<Reader> whole, Sampling sample)
      : FilterReader(std::move(whole)), sample_(sample) {}

  std::span<const Request> next() override {
    kept_.clear();
    while (kept_.empty()) {
      const auto batch = whole_->next();
      if (batch.empty()) break;
      for (const Request& request : batch) {
        if (is_chosen(request.id)) kept_.push_back(request);
      }
    }
    any_ = any_ || !kept_.empty();
    if (!any_) throw UserError("a sample of {} holds no request: take a larger one", sample_.share);
    return kept_;
  }

 private:
  // Salted, so that the sample is independent of the hashes that policies and the ring take.
  static constexpr std::uint64_t kSalt = 0x73616d706c65;

  bool is_chosen(std::uint64_t id) const {
    return static_cast<double>(hash64(id, sample_.seed ^ kSalt) >> 11) * 0x1p-53 < sample_.share;
  }

  Sampling sample_;
  std::vector<Request> kept_;
  bool any_ = false;
};

class LimitedReader final : public FilterReader {
 public:
  LimitedReader(std::unique_ptr<Reader> whole, std::uint64_t limit)
      : FilterReader(std::move(whole)), limit_(limit) {}

  std::span<const Request> next() override {
    if (read_ == limit_) return {};
    auto batch = whole_->next();
    batch = batch.first(std::min<std::uint64_t>(batch.size(), limit_ - read_));
    read_ += batch.size();
    return batch;
  }
  std::optional<double> progress() const override {
    return std::max(whole_->progress().value_or(0), share_of(read_, limit_));
  }

 private:
  std::uint64_t limit_;
  std::uint64_t read_ = 0;
};

using Sizes = absl::flat_hash_map<std::uint64_t, std::uint64_t>;

class ResizedReader final : public FilterReader {
 public:
  ResizedReader(std::unique_ptr<Reader> whole, const Sizes& sizes)
      : FilterReader(std::move(whole)), sizes_(sizes) {}

  std::span<const Request> next() override {
    const auto batch = whole_->next();
    resized_.assign(batch.begin(), batch.end());
    for (Request& request : resized_) {
      if (const auto found = sizes_.find(request.id); found != sizes_.end()) {
        request.size = found->second;
      }
    }
    return resized_;
  }

 private:
  const Sizes& sizes_;
  std::vector<Request> resized_;
};

using OnBatch = std::function<void(std::optional<double>)>;

class WatchedReader final : public FilterReader {
 public:
  WatchedReader(std::unique_ptr<Reader> whole, const OnBatch& on_batch)
      : FilterReader(std::move(whole)), on_batch_(on_batch) {}

  std::span<const Request> next() override {
    const auto batch = whole_->next();
    on_batch_(progress());
    return batch;
  }

 private:
  const OnBatch& on_batch_;
};

template <typename Filter, typename Setting>
class FilteredSource final : public Source {
 public:
  FilteredSource(std::unique_ptr<Source> whole, Setting setting)
      : whole_(std::move(whole)), setting_(std::move(setting)) {}

  std::unique_ptr<Reader> open() const override {
    return std::make_unique<Filter>(whole_->open(), setting_);
  }
  std::string name() const override { return whole_->name(); }

 private:
  std::unique_ptr<Source> whole_;
  Setting setting_;
};

void describe(std::string_view verb, const Tally::Counts& counts, std::vector<std::string>& notes) {
  for (const auto& [reason, count] : counts) {
    notes.push_back(fmt::format("{} {}: {} (first at {})", verb, count_of(count.lines, "line"),
                                reason, count.first));
  }
}

}  // namespace

void Tally::note(Counts& counts, std::string_view reason, const std::string& file,
                 std::uint64_t place) {
  auto found = counts.find(reason);
  if (found == counts.end()) {
    found = counts.emplace(reason, Count{.first = fmt::format("{}:{}", file, place)}).first;
  }
  ++found->second.lines;
}

std::uint64_t Tally::lines_left_out() const {
  std::uint64_t lines = 0;
  for (const auto& [reason, count] : left_out) lines += count.lines;
  return lines;
}

std::vector<std::string> Tally::notes() const {
  std::vector<std::string> notes(assumptions.begin(), assumptions.end());
  describe("Left out", left_out, notes);
  describe("Adjusted", adjusted, notes);
  return notes;
}

std::string Tally::warnings() const {
  std::string lines;
  if (!has_sizes) {
    lines += "Warning: objects without a size count as one byte, so the bytes are not real.\n";
  }
  if (unreadable_lines > 0) {
    lines += fmt::format("Warning: the figures leave out {} that could not be read.\n",
                         count_of(unreadable_lines, "line"));
  }
  return lines;
}

std::unique_ptr<Source> from_memory(std::vector<Request> requests, std::string name) {
  return std::make_unique<MemorySource>(std::move(requests), std::move(name));
}

std::unique_ptr<Source> sampled(std::unique_ptr<Source> source, double share, std::uint64_t seed) {
  return std::make_unique<FilteredSource<SampledReader, Sampling>>(std::move(source),
                                                                   Sampling{share, seed});
}

std::unique_ptr<Source> limited(std::unique_ptr<Source> source, std::uint64_t requests) {
  return std::make_unique<FilteredSource<LimitedReader, std::uint64_t>>(std::move(source),
                                                                        requests);
}

std::unique_ptr<Source> at_largest_sizes(std::unique_ptr<Source> source) {
  Sizes sizes;
  for_each_request(*source, [&](const Request& request) {
    std::uint64_t& size = sizes[request.id];
    size = std::max(size, request.size);
  });
  return std::make_unique<FilteredSource<ResizedReader, Sizes>>(std::move(source),
                                                                std::move(sizes));
}

std::unique_ptr<Source> watched(std::unique_ptr<Source> source, OnBatch on_batch) {
  return std::make_unique<FilteredSource<WatchedReader, OnBatch>>(std::move(source),
                                                                  std::move(on_batch));
}

std::vector<Request> read_all(const Source& source) {
  std::vector<Request> requests;
  for_each_request(source, [&](const Request& request) { requests.push_back(request); });
  return requests;
}

}  // namespace larder::trace
