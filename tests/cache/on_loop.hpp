#pragma once

#include <future>

#include "server/net/loop.hpp"

namespace larder::test {

// A running loop on which a test awaits one task at a time.
class OnLoop {
 public:
  OnLoop() { loop.start("test"); }
  ~OnLoop() { loop.stop(); }
  OnLoop(const OnLoop&) = delete;
  OnLoop& operator=(const OnLoop&) = delete;

  // Returns once the task has got as far as it can.
  template <typename T>
  std::future<T> begin(net::Task<T> task) {
    std::promise<T> result;
    std::future<T> future = result.get_future();
    std::promise<void> begun;
    loop.post([&] {
      loop.spawn(fulfil(std::move(task), std::move(result)));
      begun.set_value();
    });
    begun.get_future().wait();
    return future;
  }

  template <typename T>
  T finish(net::Task<T> task) {
    return begin(std::move(task)).get();
  }

  ManualClock clock;
  net::Loop loop{clock};

 private:
  template <typename T>
  static net::Task<> fulfil(net::Task<T> task, std::promise<T> result) {
    T value = co_await task;
    result.set_value(std::move(value));
  }
};

}  // namespace larder::test
