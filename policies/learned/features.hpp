#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <span>

#include "ml/code.hpp"

// What tree models know of an object's past. Time is counted in requests, from one.
namespace larder::policies {

// The last gaps between an object's requests, the newest first.
template <std::size_t Count>
class Gaps {
 public:
  Gaps() { codes_.fill(ml::kAbsent); }

  void push(std::uint64_t gap) {
    std::copy_backward(codes_.begin(), codes_.end() - 1, codes_.end());
    codes_.front() = ml::encode(gap);
  }

  const std::array<ml::Code, Count>& codes() const { return codes_; }

 private:
  std::array<ml::Code, Count> codes_;
};

// Counts of an object's requests that fade. The first halves every 2^FirstLog requests, and each
// of the others 2^StepLog times as slowly as the one before.
template <std::size_t Count, int FirstLog, int StepLog>
class FadingCounts {
 public:
  // For a request `gap` after the last.
  void push(std::uint64_t gap) {
    constexpr float kForgotten = 32;  // Halvings; exp2 is slow once it underflows.
    float halvings = static_cast<float>(gap) / (1 << FirstLog);
    for (float& count : counts_) {
      count = 1 + count * std::exp2(-std::min(halvings, kForgotten));
      halvings /= 1 << StepLog;
    }
  }

  // As they stood just after the last request, which is left out for the sake of resolution.
  std::array<ml::Code, Count> codes() const {
    constexpr float kSteps = 64;
    std::array<ml::Code, Count> codes{};
    for (std::size_t i = 0; i < Count; ++i) {
      codes[i] = ml::encode(kSteps * std::max(counts_[i] - 1, 0.0F));
    }
    return codes;
  }

 private:
  std::array<float, Count> counts_{};
};

}  // namespace larder::policies
