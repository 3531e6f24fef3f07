#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace larder::net {

// For work that would block a network thread. Destroying it first runs all that is queued.
class ThreadPool {
 public:
  ThreadPool(const char* name, unsigned threads, std::size_t max_queued);
  ~ThreadPool();

  // False if the queue is full.
  bool submit(std::function<void()> work);

 private:
  void run();

  std::size_t max_queued_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::function<void()>> queue_;
  bool stopping_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace larder::net
