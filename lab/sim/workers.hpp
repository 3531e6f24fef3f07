#pragma once

#include <absl/functional/function_ref.h>

#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>
#include <vector>

namespace larder::sim {

// Threads that share out the rounds of a loop. The caller is one of them.
class Workers {
 public:
  using Work = absl::FunctionRef<void(std::size_t)>;

  explicit Workers(std::size_t threads);

  // Calls `work` with 0 to count - 1, started in that order, and waits for all of them. Rethrows
  // the first exception.
  void for_each(std::size_t count, Work work);

 private:
  void work_through(std::unique_lock<std::mutex>& lock);

  std::mutex mutex_;
  std::condition_variable_any changed_;
  const Work* work_ = nullptr;
  std::size_t count_ = 0;
  std::size_t started_ = 0;
  std::size_t finished_ = 0;
  std::exception_ptr failure_;
  std::vector<std::jthread> threads_;
};

}  // namespace larder::sim
