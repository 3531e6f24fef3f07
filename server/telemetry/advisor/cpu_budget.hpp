#pragma once

#include <optional>

namespace larder::advisor {

// Tells when the shadows take more than their share of the process's CPU time.
class CpuBudget {
 public:
  // In seconds, each from a start of its own.
  struct Reading {
    double wall = 0;
    double process = 0;
    double shadows = 0;
  };

  // True at most once in each span, and only for what was spent within it.
  bool is_exceeded(const Reading& now) {
    if (!start_) start_ = now;
    const double wall = now.wall - start_->wall;
    if (wall < kSpanSeconds) return false;
    const double shadows = now.shadows - start_->shadows;
    const double process = now.process - start_->process;
    start_ = now;
    return shadows > kShare * process && shadows > kNegligibleCores * wall;
  }

 private:
  static constexpr double kSpanSeconds = 2;
  // The rest of 3% is left for the taps.
  static constexpr double kShare = 0.022;
  // On an idle node, merely waking up is a large share.
  static constexpr double kNegligibleCores = 0.002;

  std::optional<Reading> start_;
};

}  // namespace larder::advisor
