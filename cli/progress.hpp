#pragma once

#include <optional>
#include <string_view>

#include "base/clock.hpp"

namespace larder::cli {

// One line on standard error, with the time left, erased on destruction. It shows only on a
// terminal, and only once the work has lasted a moment. For one thread at a time.
class ProgressBar {
 public:
  ProgressBar();
  ~ProgressBar();
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;

  // `done` runs from 0 to 1. Call it as often as you like: it redraws five times a second.
  void update(std::optional<double> done, std::string_view detail = {});

 private:
  bool on_terminal_;
  Duration started_;
  Duration last_drawn_;
};

}  // namespace larder::cli
