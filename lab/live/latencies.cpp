#include "lab/live/latencies.hpp"

#include <algorithm>
#include <bit>

namespace larder::live {
namespace {

// Each doubling is cut into this many buckets.
constexpr std::uint64_t kSteps = 128;

std::size_t bucket_of(std::uint64_t micros) {
  const auto shift = std::bit_width(micros / (2 * kSteps));
  return shift * kSteps + (micros >> shift);
}

std::uint64_t largest_in(std::size_t bucket) {
  const std::size_t shift = std::max<std::size_t>(bucket / kSteps, 1) - 1;
  return ((bucket - shift * kSteps + 1) << shift) - 1;
}

}  // namespace

void Latencies::add(Duration latency) {
  latency = std::max(latency, Duration::zero());
  const std::size_t bucket = bucket_of(latency.count());
  if (bucket >= buckets_.size()) buckets_.resize(bucket + 1);
  ++buckets_[bucket];
  ++count_;
  sum_ += latency;
  max_ = std::max(max_, latency);
}

Duration Latencies::percentile(double share) const {
  std::uint64_t seen = 0;
  for (std::size_t bucket = 0; bucket < buckets_.size(); ++bucket) {
    seen += buckets_[bucket];
    if (seen > 0 && static_cast<double>(seen) >= share * static_cast<double>(count_)) {
      return std::min(max_, Duration(largest_in(bucket)));
    }
  }
  return max_;
}

Duration Latencies::mean() const {
  return count_ == 0 ? Duration::zero() : sum_ / static_cast<Duration::rep>(count_);
}

}  // namespace larder::live
