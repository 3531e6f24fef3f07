#pragma once

#include <cstdint>
#include <vector>

#include "base/clock.hpp"

namespace larder::live {

// A histogram of durations in bounded memory. Percentiles are at most 1% too high.
class Latencies {
 public:
  void add(Duration latency);

  // All are zero while it is empty. `share` runs from 0 to 1.
  Duration percentile(double share) const;
  Duration mean() const;
  Duration max() const { return max_; }

 private:
  std::vector<std::uint64_t> buckets_;
  std::uint64_t count_ = 0;
  Duration sum_{0};
  Duration max_{0};
};

}  // namespace larder::live
