#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>

namespace larder::policies::forecast {

// An object's age is the number of requests since its last, in a unit that each model chooses.
// Ages fall into bands that double in width: band k starts at 2^k - 1 and is 2^k wide.
inline constexpr int kBands = 16;

template <typename Number>
using PerBand = std::array<Number, kBands>;

inline constexpr PerBand<float> kBandWidths = [] {
  PerBand<float> widths{};
  for (int band = 0; band < kBands; ++band) widths[band] = static_cast<float>(1 << band);
  return widths;
}();

// A binary logarithm in fixed point. Worth is a product of rate, cost and size, and so a sum here.
using Log = std::int32_t;
inline constexpr Log kDoubling = 256;

// These two read a float's bits as its logarithm: exact at powers of two, and straight between.
constexpr Log log_of(float value) {
  return (std::bit_cast<std::int32_t>(value) >> 15) - 127 * kDoubling;
}
constexpr float value_of(Log log) {
  return std::bit_cast<float>((log + 127 * kDoubling) << 15);
}

// The logarithm of the rate of requests, per unit of age, in each band.
using Rates = PerBand<std::int16_t>;

// What keeping an object yields, in hits per unit of time, at every age until its next request.
class Curve {
 public:
  static constexpr Log kMost = 4 * kDoubling;

  Curve() = default;

  // The yield at an age is the best ratio of expected hits to expected stay over all lengths of
  // stay (a Gittins index, found in one backward pass). That is the rate itself while rates fall,
  // and more if a busier band lies ahead.
  explicit Curve(const Rates& rates);

  Log at(float age) const {
    constexpr std::uint32_t kLast = (kBands - 1) * kDoubling;
    // A band's value holds a quarter of the way through it, and the curve is straight between.
    const auto place = static_cast<std::uint32_t>(std::max(log_of(age + 1) - kDoubling / 4, 0));
    // Past the last band, yield is taken to fall as one over age.
    if (place >= kLast) [[unlikely]] {
      return kMost - steps_.back() * kStep - static_cast<Log>(place - kLast);
    }
    const Log from = steps_[place / kDoubling];
    const Log to = steps_[place / kDoubling + 1];
    return kMost -
           ((from * kDoubling + (to - from) * static_cast<Log>(place % kDoubling)) >> kStepBits);
  }

 private:
  static constexpr int kStepBits = 3;
  static constexpr Log kStep = kDoubling >> kStepBits;
  static constexpr Log kLeast = kMost - 254 * kStep;

  PerBand<std::uint8_t> steps_{};  // Down from kMost.
};

inline Curve::Curve(const Rates& rates) {
  PerBand<float> rate;
  PerBand<float> unasked;  // The chance of passing through the band with no request.
  PerBand<float> hits;
  PerBand<float> stay;
  for (int band = 0; band < kBands; ++band) {
    rate[band] = value_of(std::clamp<std::int16_t>(rates[band], kLeast, kMost));
    const float expected = rate[band] * kBandWidths[band];
    const float series = 1 + expected * (0.5F + expected * (1.0F / 6));  // (e^x - 1) / x
    unasked[band] = 1 / (1 + expected * series);
    stay[band] = kBandWidths[band] * series * unasked[band];
    hits[band] = stay[band] * rate[band];
  }
  for (int band = kBands - 2; band >= 0; --band) {
    if (hits[band + 1] > rate[band] * stay[band + 1]) {
      hits[band] += unasked[band] * hits[band + 1];
      stay[band] += unasked[band] * stay[band + 1];
    }
  }
  for (int band = 0; band < kBands; ++band) {
    const Log down = kMost + kStep / 2 - log_of(hits[band] / stay[band]);
    steps_[band] = static_cast<std::uint8_t>(down / kStep);
  }
}

}  // namespace larder::policies::forecast
