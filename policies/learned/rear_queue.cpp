#include "policies/learned/rear_queue.hpp"

#include <algorithm>
#include <bit>
#include <numeric>

namespace larder::policies::lru_base {
namespace {

constexpr std::uint64_t kMostCandidates = 128;

// Within 0.09 of log2, which is plenty for a feature, and several times as fast.
float rough_log2(float value) {
  return static_cast<float>(std::bit_cast<std::int32_t>(value)) * 0x1p-23F - 127;
}

}  // namespace

RearOptions::RearOptions(Parameters& parameters)
    : share(parameters.number("rear", 0.01, 0, 1)),
      least(parameters.whole_number("least-rear", 32, 1, 1 << 20)),
      victims(parameters.whole_number("victims", 4, 1, 64)) {}

void RearQueue::push_front(Entry& entry, const Reuse& reuse) {
  queue_.push_front(entry);
  reuse_.add(entry, reuse);
}

void RearQueue::remove(Entry& entry) {
  if (cursor_ == &entry) cursor_ = entry.prev;
  std::erase(doomed_, &entry);
  queue_.remove(entry);
  reuse_.remove(entry);
}

void RearQueue::look(std::uint64_t now, Time time, std::uint64_t scale) {
  // The floor is for small caches, but in a tiny one it must not take in the whole queue.
  const std::uint64_t section =
      std::max({share_of(queue_.count(), options_.share),
                std::min(options_.least, queue_.count() / 4), std::uint64_t{1}});
  const std::uint64_t part = std::min(section, kMostCandidates);
  if (cursor_ == nullptr || shown_ + part > section) {
    cursor_ = queue_.back();
    shown_ = 0;
  }
  shown_ += part;

  const auto count = static_cast<float>(queue_.count());
  const float log_length = rough_log2(count * static_cast<float>(scale));
  const float log_mean_size = rough_log2(1 + static_cast<float>(queue_.bytes()) / count);
  candidates_.clear();
  features_.clear();
  for (; cursor_ != nullptr && candidates_.size() < part; cursor_ = cursor_->prev) {
    // The gap that is still open counts once it is the longer, or a favourite would stay for ever.
    const Reuse& reuse = reuse_[*cursor_];
    const float distance =
        std::max(reuse.gap_requests, static_cast<float>(now - reuse.last_request));
    const float seconds =
        std::max(reuse.gap_seconds, static_cast<float>(to_seconds(time - reuse.last_time)));
    candidates_.push_back(cursor_);
    features_.push_back({rough_log2(1 + reuse.frequency) / 2 - 1,
                         (rough_log2(1 + distance) - log_length) / 2 - 1,
                         rough_log2(1 + seconds) / 8 - 1,
                         (rough_log2(1 + static_cast<float>(cursor_->size)) - log_mean_size) / 3});
  }
}

std::span<const std::uint32_t> RearQueue::doom(std::span<const float> scores) {
  const std::size_t count = std::clamp<std::size_t>(candidates_.size() / 4, 1, options_.victims);
  order_.resize(candidates_.size());
  std::iota(order_.begin(), order_.end(), 0);
  std::ranges::partial_sort(order_, order_.begin() + static_cast<std::ptrdiff_t>(count), {},
                            [&](std::uint32_t i) { return std::pair(-scores[i], i); });
  order_.resize(count);
  doomed_.clear();
  for (const std::uint32_t i : order_) doomed_.push_back(candidates_[i]);
  return order_;
}

}  // namespace larder::policies::lru_base
