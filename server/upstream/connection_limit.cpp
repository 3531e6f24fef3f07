#include "server/upstream/connection_limit.hpp"

namespace larder::upstream {

net::Task<ConnectionLimit::Permit> ConnectionLimit::acquire(net::Loop& loop, Duration timeout) {
  std::unique_lock lock(mutex_);
  if (in_use_ < limit_) {
    ++in_use_;
    co_return Permit(this);
  }
  Waiter waiter{net::Signal::make(loop)};
  const auto position = waiters_.insert(waiters_.end(), &waiter);
  lock.unlock();
  co_await waiter.signal->wait(timeout);
  lock.lock();
  if (waiter.admitted) co_return Permit(this);
  waiters_.erase(position);
  co_return nullptr;
}

void ConnectionLimit::release() {
  const std::lock_guard lock(mutex_);
  if (waiters_.empty()) {
    --in_use_;
    return;
  }
  Waiter& next = *waiters_.front();
  waiters_.pop_front();
  next.admitted = true;
  next.signal->notify();
}

std::uint32_t ConnectionLimit::in_use() {
  const std::lock_guard lock(mutex_);
  return in_use_;
}

}  // namespace larder::upstream
