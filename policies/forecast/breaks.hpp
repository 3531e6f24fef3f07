#pragma once

#include <vector>

#include "policies/forecast/curve.hpp"
#include "policies/forecast/record.hpp"

namespace larder::policies::forecast {

// Notices when the traffic has left the objects that it used to ask for, which a model learns only
// as each fails to return. A request *crosses* a moment if its object was last asked for before it.
// Recent gaps tell how many should, and a moment that far too few cross is a break (by Page's CUSUM
// test). A break ends if the old objects return, as they do after a scan.
class Breaks {
 public:
  Breaks() { suspect_afresh(0, 0); }

  // `last` is the object's request before this one, or zero.
  void on_request(std::uint64_t last, std::uint64_t now);
  // Call after every kBlock requests. If the policy `can_wait`, what looks like a scan is no break
  // until it has outlasted earlier scans.
  void review(std::uint64_t now, std::uint64_t residents, bool can_wait);
  static constexpr std::uint64_t kBlock = 32;

  // For an object that was last asked for at `last`. Never above zero.
  Log discount(std::uint64_t last) const {
    Log sum = 0;
    for (const Moment& each : breaks_) sum += last < each.at ? each.discount : 0;
    return sum;
  }
  std::size_t count() const { return breaks_.size(); }
  // Changes when a break begins or ends.
  std::uint32_t version() const { return version_; }

 private:
  // Two to each doubling of a gap.
  using PerGap = std::array<float, 64>;

  struct Moment {
    void weigh(std::uint64_t now, const PerGap& shares);
    bool looks_like_scan(std::uint64_t now) const;

    std::uint64_t at = 0;
    std::uint64_t grace = 0;  // For this long after it, crossings are ignored.
    std::uint64_t repeats = 0;
    std::uint64_t unweighed = 0;  // Crossings of this block.
    float seen = 0;
    float expected = 0;
    float evidence = 0;  // The log-likelihood ratio for a break.
    // Once it is a break.
    Log discount = 0;
    PerGap longer{};
  };

  PerGap shares_longer() const;
  void fade(std::uint64_t residents);
  void review_breaks(std::uint64_t now, std::uint64_t residents, bool can_wait);
  void begin_break(const Moment& moment, const PerGap& longer);
  void suspect_afresh(std::uint64_t now, std::uint64_t residents);

  // Of recent requests since the last break.
  PerGap gaps_{};
  float requests_ = 0;

  std::array<Moment, 2> suspects_;  // Of a sudden change, and of a gradual one.
  std::vector<Moment> breaks_;
  float patience_ = 0;  // The crossings that a scan may withhold.
  std::uint32_t version_ = 0;
};

}  // namespace larder::policies::forecast
