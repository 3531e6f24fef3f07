#pragma once

#include <deque>
#include <memory>
#include <mutex>
#include <thread>

#include "server/telemetry/advisor/cpu_budget.hpp"
#include "server/telemetry/advisor/study.hpp"
#include "server/telemetry/advisor/tap.hpp"

namespace larder::advisor {

// Runs a study of a live cache on a thread of its own: docs/advisor.md. Any thread may call it.
class Advisor {
 public:
  // Begins a new study, unless only `used` differs from the present one's subject, or there is
  // no capacity.
  void watch(const Subject& subject);
  // One for each thread that serves requests. It lasts as long as the advisor.
  Tap& add_tap();
  // Drains the taps into the study. The advisor's thread does this ten times a second.
  void catch_up();

  // As of the last catch_up(). It never waits for the shadows.
  Advice advice() const;
  // Of the advisor's own thread.
  double cpu_seconds() const { return cpu_seconds_; }

 private:
  void run(const std::stop_token& stop);
  void keep_to_budget();
  Tap* tap_with_oldest();
  void publish();

  std::mutex work_mutex_;  // For the next three.
  Subject subject_;
  std::unique_ptr<Study> study_;
  std::deque<Tap> taps_;

  mutable std::mutex advice_mutex_;
  Advice advice_;

  CpuBudget budget_;
  std::atomic<double> cpu_seconds_{0};
  std::jthread thread_{[this](const std::stop_token& stop) { run(stop); }};
};

}  // namespace larder::advisor
