#pragma once

#include <cstddef>
#include <deque>
#include <span>

#include "policies/ring/summary.hpp"

namespace larder::ring {

// The sampled requests of the latest windows. A longer history is a thinner one.
class History {
 public:
  static constexpr std::size_t kMostSamples = std::size_t{1} << 17;
  static constexpr std::size_t kLeastWindows = 16;
  static constexpr std::size_t kMostWindows = 2048;

  void add(std::span<const Summary> summaries);
  // All of it, at the level of its thinnest window.
  SampledTrace trace() const;
  // Drops the windows that lie within the first `count` samples of trace(), down to kLeastWindows.
  void forget(std::size_t count);

 private:
  std::size_t samples() const;
  unsigned level() const;

  // Each keeps its own level, so that the rate recovers when a busy spell has passed.
  std::deque<SampledTrace> windows_;
};

}  // namespace larder::ring
