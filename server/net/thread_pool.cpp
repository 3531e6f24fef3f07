#include "server/net/thread_pool.hpp"

#include <pthread.h>

#include <boost/asio/post.hpp>
#include <boost/asio/thread_pool.hpp>
#include <latch>

namespace larder::net {

struct ThreadPool::Threads {
  explicit Threads(unsigned count) : named(count), pool(count) {}

  std::latch named;
  boost::asio::thread_pool pool;
};

ThreadPool::ThreadPool(const char* name, unsigned threads, std::size_t max_queued)
    : max_queued_(max_queued), threads_(std::make_unique<Threads>(threads)) {
  // Asio does not expose its threads. The latch makes each of them take one of these jobs.
  for (unsigned i = 0; i < threads; ++i) {
    boost::asio::post(threads_->pool, [name, &named = threads_->named] {
      pthread_setname_np(pthread_self(), name);
      named.arrive_and_wait();
    });
  }
  threads_->named.wait();
}

ThreadPool::~ThreadPool() {
  threads_->pool.join();
}

bool ThreadPool::submit(std::function<void()> work) {
  std::size_t queued = queued_;
  do {
    if (queued >= max_queued_) return false;
  } while (!queued_.compare_exchange_weak(queued, queued + 1));
  boost::asio::post(threads_->pool, [this, work = std::move(work)] {
    --queued_;
    work();
  });
  return true;
}

}  // namespace larder::net
