#pragma once

#include <atomic>
#include <functional>
#include <memory>

namespace larder::net {

// Asio's thread pool with a bounded queue, for work that would block a network thread. Destroying
// it first runs all that is queued.
class ThreadPool {
 public:
  ThreadPool(const char* name, unsigned threads, std::size_t max_queued);
  ~ThreadPool();

  // False if the queue is full.
  bool submit(std::function<void()> work);

 private:
  struct Threads;

  std::size_t max_queued_;
  std::atomic<std::size_t> queued_{0};
  std::unique_ptr<Threads> threads_;
};

}  // namespace larder::net
