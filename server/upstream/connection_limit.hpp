#pragma once

#include <list>
#include <memory>
#include <mutex>

#include "server/net/loop.hpp"

namespace larder::upstream {

// Bounds the requests to one server: each holds a permit, and the others wait in order of arrival.
// All loops share it.
class ConnectionLimit {
 public:
  struct Release {
    void operator()(ConnectionLimit* owner) const { owner->release(); }
  };
  using Permit = std::unique_ptr<ConnectionLimit, Release>;

  explicit ConnectionLimit(std::uint32_t limit) : limit_(limit) {}

  // Null if no permit became free within `timeout`.
  net::Task<Permit> acquire(net::Loop& loop, Duration timeout);
  std::uint32_t in_use();

 private:
  struct Waiter {
    std::shared_ptr<net::Signal> signal;
    bool admitted = false;
  };

  void release();

  const std::uint32_t limit_;
  std::mutex mutex_;
  std::uint32_t in_use_ = 0;
  std::list<Waiter*> waiters_;
};

}  // namespace larder::upstream
