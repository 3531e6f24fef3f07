#include "policies/ring/history.hpp"

#include <algorithm>

namespace larder::ring {

void History::add(std::span<const Summary> summaries) {
  SampledTrace window = merge(summaries, kMostSamples);
  if (window.samples.empty()) return;
  if (windows_.size() == kMostWindows) windows_.pop_front();
  windows_.push_back(std::move(window));
  for (unsigned level = 1; samples() > kMostSamples; ++level) {
    if (level > SampledTrace::kMaxLevel) {
      windows_.pop_front();
      continue;
    }
    for (SampledTrace& each : windows_) {
      each.raise_level(level);
      each.samples.shrink_to_fit();
    }
  }
}

SampledTrace History::trace() const {
  SampledTrace all{.level = level()};
  all.samples.reserve(samples());
  for (const SampledTrace& window : windows_) {
    for (const Sample& sample : window.samples) {
      if (is_sampled(sample.hash, all.level)) all.samples.push_back(sample);
    }
  }
  return all;
}

void History::forget(std::size_t count) {
  const auto is_in_trace = [common = level()](const Sample& sample) {
    return is_sampled(sample.hash, common);
  };
  while (windows_.size() > kLeastWindows) {
    const auto oldest =
        static_cast<std::size_t>(std::ranges::count_if(windows_.front().samples, is_in_trace));
    if (oldest >= count) return;
    count -= oldest;
    windows_.pop_front();
  }
}

unsigned History::level() const {
  unsigned level = 0;
  for (const SampledTrace& window : windows_) level = std::max(level, window.level);
  return level;
}

std::size_t History::samples() const {
  std::size_t count = 0;
  for (const SampledTrace& window : windows_) count += window.samples.size();
  return count;
}

}  // namespace larder::ring
