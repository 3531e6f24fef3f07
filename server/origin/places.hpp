#pragma once

#include <list>
#include <memory>
#include <mutex>

#include "server/net/loop.hpp"

namespace larder::origin {

// A limited number of places, given in order of arrival. All loops share it.
class Places {
 public:
  struct Leave {
    void operator()(Places* places) const { places->leave(); }
  };
  using Place = std::unique_ptr<Places, Leave>;

  explicit Places(std::uint32_t count) : count_(count) {}

  // Null after `patience`.
  net::Task<Place> take(net::Loop& loop, Duration patience);
  std::uint32_t taken();

 private:
  struct Waiter {
    std::shared_ptr<net::Signal> signal;
    bool admitted = false;
  };

  void leave();

  const std::uint32_t count_;
  std::mutex mutex_;
  std::uint32_t taken_ = 0;
  std::list<Waiter*> waiters_;
};

}  // namespace larder::origin
