#include "server/telemetry/advisor/miss_tally.hpp"

#include <cmath>

namespace larder::advisor {

// The id's high bits chose the sample, so its low bits choose the group and the sign.
Weighted::Weighted(const Request& request, double chance)
    : load(Load{1, static_cast<double>(request.bytes)} * (1 / chance)),
      noise(load * ((request.id & MissTally::kGroups) != 0 ? 1 : -1) * std::sqrt(1 - chance)),
      group(request.id % MissTally::kGroups) {}

MissTally MissTally::operator-(const MissTally& earlier) const {
  MissTally since;
  since.total_ = total_ - earlier.total_;
  for (std::size_t i = 0; i < kGroups; ++i) since.groups_[i] = groups_[i] - earlier.groups_[i];
  return since;
}

MissTally::Total MissTally::corrected(const MissTally& real, const Load& truth,
                                      double Load::* measure) const {
  double own_variance = 0;
  double real_variance = 0;
  double covariance = 0;
  for (std::size_t i = 0; i < kGroups; ++i) {
    const double own = groups_[i].*measure;
    const double other = real.groups_[i].*measure;
    own_variance += own * own;
    real_variance += other * other;
    covariance += own * other;
  }
  const double slope = real_variance > 0 ? std::clamp(covariance / real_variance, 0.0, 2.0) : 0;
  const double variance = own_variance - 2 * slope * covariance + slope * slope * real_variance;
  return {.value = total_.*measure + slope * (truth.*measure - real.total_.*measure),
          .variance = std::max(variance, 0.0)};
}

}  // namespace larder::advisor
