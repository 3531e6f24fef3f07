#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

#include "base/clock.hpp"
#include "ml/pacer.hpp"

namespace larder::ml {

// A low-priority thread that calls `turn` many times a second, and sleeps enough to keep within
// `cpu_share` of one core. It polls so that nobody has to wake it: serving never makes a system
// call, or takes a lock, on its account. Destruction waits for the turn's next rest.
class SideThread final : private Pacer {
 public:
  SideThread(double cpu_share, std::function<void(Pacer&)> turn);
  ~SideThread() override;

 private:
  void run(const std::function<void(Pacer&)>& turn);
  void rest() override;
  void sleep(Duration duration);

  double cpu_share_;
  Duration paid_until_{0};  // The CPU time that sleep has made up for.
  std::mutex mutex_;
  std::condition_variable wake_;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace larder::ml
