#include "lab/sim/workers.hpp"

#include <utility>

namespace larder::sim {

Workers::Workers(std::size_t threads) {
  for (std::size_t i = 1; i < threads; ++i) {
    threads_.emplace_back([this](const std::stop_token& stop) {
      std::unique_lock lock(mutex_);
      while (changed_.wait(lock, stop, [this] { return started_ < count_; })) work_through(lock);
    });
  }
}

void Workers::for_each(std::size_t count, Work work) {
  std::unique_lock lock(mutex_);
  work_ = &work;
  count_ = count;
  started_ = finished_ = 0;
  changed_.notify_all();
  work_through(lock);
  changed_.wait(lock, [this] { return finished_ == count_; });
  work_ = nullptr;
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void Workers::work_through(std::unique_lock<std::mutex>& lock) {
  while (started_ < count_) {
    const std::size_t index = started_++;
    std::exception_ptr failure;
    lock.unlock();
    try {
      (*work_)(index);
    } catch (...) {
      failure = std::current_exception();
    }
    lock.lock();
    if (!failure_) failure_ = failure;
    if (++finished_ == count_) changed_.notify_all();
  }
}

}  // namespace larder::sim
