#include "server/origin/places.hpp"

namespace larder::origin {

net::Task<Places::Place> Places::take(net::Loop& loop, Duration patience) {
  std::unique_lock lock(mutex_);
  if (taken_ < count_) {
    ++taken_;
    co_return Place(this);
  }
  Waiter waiter{net::Signal::make(loop)};
  const auto position = waiters_.insert(waiters_.end(), &waiter);
  lock.unlock();
  co_await waiter.signal->wait(patience);
  lock.lock();
  if (waiter.admitted) co_return Place(this);
  waiters_.erase(position);
  co_return nullptr;
}

void Places::leave() {
  const std::lock_guard lock(mutex_);
  if (waiters_.empty()) {
    --taken_;
    return;
  }
  Waiter& next = *waiters_.front();
  waiters_.pop_front();
  next.admitted = true;
  next.signal->notify();
}

std::uint32_t Places::taken() {
  const std::lock_guard lock(mutex_);
  return taken_;
}

}  // namespace larder::origin
