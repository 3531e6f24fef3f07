#include "server/net/thread_pool.hpp"

#include <pthread.h>

namespace larder::net {

ThreadPool::ThreadPool(const char* name, unsigned threads, std::size_t max_queued)
    : max_queued_(max_queued) {
  for (unsigned i = 0; i < threads; ++i) {
    pthread_setname_np(threads_.emplace_back([this] { run(); }).native_handle(), name);
  }
}

ThreadPool::~ThreadPool() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

bool ThreadPool::submit(std::function<void()> work) {
  const std::lock_guard lock(mutex_);
  if (queue_.size() >= max_queued_) return false;
  queue_.push_back(std::move(work));
  changed_.notify_one();
  return true;
}

void ThreadPool::run() {
  for (;;) {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [this] { return stopping_ || !queue_.empty(); });
    if (queue_.empty()) return;
    const std::function<void()> work = std::move(queue_.front());
    queue_.pop_front();
    lock.unlock();
    work();
  }
}

}  // namespace larder::net
