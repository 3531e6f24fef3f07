#include "base/clock.hpp"

#include <ctime>

namespace larder {
namespace {

class SystemClock final : public Clock {
 public:
  Time now() const override {
    return std::chrono::time_point_cast<Duration>(std::chrono::system_clock::now());
  }
  Duration monotonic() const override {
    return std::chrono::duration_cast<Duration>(
        std::chrono::steady_clock::now().time_since_epoch());
  }
};

Duration reading_of(clockid_t clock) {
  timespec time{};
  ::clock_gettime(clock, &time);
  return std::chrono::seconds(time.tv_sec) + Duration(time.tv_nsec / 1000);
}

}  // namespace

const Clock& system_clock() {
  static const SystemClock clock;
  return clock;
}

Duration thread_cpu_time() {
  return reading_of(CLOCK_THREAD_CPUTIME_ID);
}

Duration process_cpu_time() {
  return reading_of(CLOCK_PROCESS_CPUTIME_ID);
}

}  // namespace larder
