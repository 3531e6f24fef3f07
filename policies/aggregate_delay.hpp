#pragma once

#include "policies/entry.hpp"

namespace larder::policies {

// Algorithm 1 of Atre, Sherry, Wang and Berger, "Caching with Delayed Hits" (SIGCOMM 2020): what a
// miss of one object would cost in all, judged by pretending that its past requests had missed.
//
// The paper has one fetch time. Here waits are counted in fetches, and priced at the object's
// latest fetch time, so that an origin that slows down makes its objects dearer at once.
class AggregateDelay {
 public:
  void on_request(Time now, Duration fetch_time) {
    set_fetch_time(fetch_time);
    const Duration waited = now - window_start_;
    if (windows_ > 0 && waited >= Duration::zero() && waited < fetch_time) {
      waits_ += 1 - static_cast<float>(waited.count()) / fetch_time_;
      return;
    }
    // A float stops counting at 2^24, and bursts of long ago say little.
    if (windows_ >= kMostWindows) {
      windows_ /= 2;
      waits_ /= 2;
    }
    window_start_ = now;
    windows_ += 1;
    waits_ += 1;
  }

  void set_fetch_time(Duration fetch_time) { fetch_time_ = static_cast<float>(fetch_time.count()); }

  // In microseconds, for a miss and the requests that would queue behind it.
  float per_miss() const { return windows_ > 0 ? fetch_time_ * waits_ / windows_ : fetch_time_; }

 private:
  static constexpr float kMostWindows = 1024;

  Time window_start_;
  float windows_ = 0;
  float waits_ = 0;
  float fetch_time_ = 0;
};

}  // namespace larder::policies
