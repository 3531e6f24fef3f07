#pragma once

#include <array>

#include "server/telemetry/advisor/sample.hpp"

namespace larder::advisor {

// One request of the sample, standing for all those that were left out in its place.
struct Weighted {
  Weighted(const Request& request, double chance);

  Load load;
  Load noise;  // Zero for an object that was certain to be taken.
  std::size_t group;
};

// One cache's misses in the sample, scaled up to all traffic, with their sampling error.
// The variance is a sum of squares over objects. It is kept in constant space by adding each object
// to a group with a random sign, as in "The Space Complexity of Approximating the Frequency
// Moments". Tallies subtract, which gives any stretch of traffic from two copies.
class MissTally {
 public:
  static constexpr std::size_t kGroups = 64;

  struct Total {
    double value = 0;
    double variance = 0;
  };

  void add(const Weighted& miss) {
    total_ += miss.load;
    groups_[miss.group] += miss.noise;
  }
  MissTally operator-(const MissTally& earlier) const;

  // `real` tallies the real cache on the same sample, and `truth` is what that cache missed in all.
  // As far as the two caches miss the same objects, the sample's error on one corrects the other.
  Total corrected(const MissTally& real, const Load& truth, double Load::* measure) const;

 private:
  Load total_;
  std::array<Load, kGroups> groups_{};
};

}  // namespace larder::advisor
