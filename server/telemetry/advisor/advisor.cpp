#include "server/telemetry/advisor/advisor.hpp"

#include <pthread.h>

#include <condition_variable>

namespace larder::advisor {
namespace {

// A tap's queue lasts this long at 160,000 sampled requests a second.
constexpr auto kPause = std::chrono::milliseconds(100);

}  // namespace

void Advisor::watch(const Subject& subject) {
  const std::lock_guard lock(work_mutex_);
  if (subject.capacity == 0) return;
  if (subject.policy == subject_.policy && subject.objective == subject_.objective &&
      subject.capacity == subject_.capacity) {
    return;
  }
  study_ = std::make_unique<Study>(subject);
  subject_ = subject;
  publish();
}

Tap& Advisor::add_tap() {
  const std::lock_guard lock(work_mutex_);
  return taps_.emplace_back();
}

void Advisor::catch_up() {
  const std::lock_guard lock(work_mutex_);
  if (!study_) return;
  Totals traffic;
  for (Tap& tap : taps_) traffic += tap.collect();
  while (Tap* tap = tap_with_oldest()) {
    study_->observe(*tap->front());
    tap->pop();
  }
  if (traffic.asked.requests == 0) return;
  study_->account(traffic);
  publish();
}

Advice Advisor::advice() const {
  const std::lock_guard lock(advice_mutex_);
  return advice_;
}

void Advisor::run(const std::stop_token& stop) {
  ::pthread_setname_np(::pthread_self(), "larder-advisor");
  std::mutex mutex;
  std::condition_variable_any stopped;
  std::unique_lock lock(mutex);
  while (!stopped.wait_for(lock, stop, kPause, [&] { return stop.stop_requested(); })) {
    catch_up();
    keep_to_budget();
  }
}

void Advisor::keep_to_budget() {
  cpu_seconds_ = to_seconds(thread_cpu_time());
  if (!budget_.is_exceeded({.wall = to_seconds(system_clock().monotonic()),
                            .process = to_seconds(process_cpu_time()),
                            .shadows = cpu_seconds_})) {
    return;
  }
  const std::lock_guard lock(work_mutex_);
  if (!study_) return;
  study_->thin();
  publish();
  // The budget starts afresh, so that the CPU time of thinning does not cause more thinning.
  budget_ = {};
}

Tap* Advisor::tap_with_oldest() {
  Tap* oldest = nullptr;
  for (Tap& tap : taps_) {
    const Request* request = tap.front();
    if (request && (!oldest || request->time < oldest->front()->time)) oldest = &tap;
  }
  return oldest;
}

void Advisor::publish() {
  for (Tap& tap : taps_) tap.set_rule(study_->rule());
  Advice advice = study_->advice();
  const std::lock_guard lock(advice_mutex_);
  advice_ = std::move(advice);
}

}  // namespace larder::advisor
