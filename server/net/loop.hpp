#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "base/clock.hpp"
#include "server/net/task.hpp"

namespace larder::net {

class Deadline;

// Suspends a coroutine, and leaves it in `waiter` for Loop::wake().
struct Park : std::suspend_always {
  std::coroutine_handle<>& waiter;
  void await_suspend(std::coroutine_handle<> caller) const { waiter = caller; }
};

// What a Loop has heard of one descriptor. Events are edge-triggered: whoever finds a side dry
// clears `ready`, and need not ask the kernel again until the loop has set it.
struct Readiness {
  struct Side {
    bool ready = true;
    bool crossed = false;  // The waiter wants news of the other side.
    std::coroutine_handle<> waiter;
  };

  Side in;
  Side out;
  // After an end, an error or urgent data, a short read no longer shows that nothing is left.
  bool marked = false;
  // The other side has closed or reset the connection, though bytes may still be unread.
  bool hung_up = false;
  // It runs inside the poll: it may cancel or post work, but not resume a coroutine.
  std::function<void()> on_hang_up;
};

// One network thread and its epoll. Only post() and stop() may be called from other threads.
class Loop {
 public:
  explicit Loop(const Clock& clock);
  ~Loop();
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;

  // Starts the thread.
  void start(const char* thread_name);
  // Makes every wait fail, now and from now on, and returns once all tasks have ended.
  void stop();
  bool stopping() const { return stopping_; }

  void post(std::function<void()> work);
  // Runs `task` up to its first wait, and then on its own. An exception from it is logged.
  void spawn(Task<> task);
  // Lets whatever else is ready run first.
  Task<> yield();
  // False if the loop is stopping.
  Task<bool> sleep(Duration duration);

  const Clock& clock() const { return clock_; }
  bool is_this_thread() const;

  // False, with errno set, if the kernel refuses. Call unwatch() before closing the descriptor.
  bool watch(int descriptor, Readiness& readiness) const;
  void unwatch(int descriptor) const;
  // Takes `waiter`, if there is one, and resumes it once the caller has returned to the loop.
  void wake(std::coroutine_handle<>& waiter) {
    if (waiter) runnable_.push_back(std::exchange(waiter, {}));
  }

 private:
  friend class Deadline;
  struct Kernel;

  void run();
  void poll();
  void resume_runnable();
  void run_posted();
  void sweep();

  const Clock& clock_;
  std::unique_ptr<Kernel> kernel_;
  std::vector<std::coroutine_handle<>> runnable_;
  std::vector<std::coroutine_handle<>> resuming_;
  std::mutex posted_mutex_;
  std::vector<std::function<void()>> posted_;
  std::vector<std::function<void()>> running_;
  std::thread thread_;
  Deadline* armed_ = nullptr;
  Duration earliest_ = Duration::max();
  std::size_t tasks_ = 0;
  bool stopping_ = false;
};

// A timeout that costs a few stores to set and clear: the loop sweeps all of them now and then,
// where a timer per operation would cost microseconds. It fires up to 50 ms late.
class Deadline {
 public:
  // `on_expiry` runs inside the sweep: it may cancel or post work, but not resume a coroutine.
  Deadline(Loop& loop, std::function<void()> on_expiry)
      : loop_(loop), on_expiry_(std::move(on_expiry)) {}
  ~Deadline() { clear(); }
  Deadline(const Deadline&) = delete;
  Deadline& operator=(const Deadline&) = delete;

  void set(Duration from_now);
  // For the time that it was last set to.
  void set_again();
  void clear();

 private:
  friend class Loop;

  Loop& loop_;
  std::function<void()> on_expiry_;
  Duration at_{0};
  Deadline* next_ = nullptr;
  Deadline** link_to_this_ = nullptr;
};

// Wakes one coroutine from any thread. A notification that comes before the wait is kept.
class Signal : public std::enable_shared_from_this<Signal> {
 public:
  static constexpr Duration kForever = std::chrono::hours(24 * 365 * 100);

  static std::shared_ptr<Signal> make(Loop& loop) { return std::make_shared<Signal>(loop); }
  explicit Signal(Loop& loop) : loop_(loop) {}

  void notify();
  // False after `timeout`, or if the loop is stopping.
  Task<bool> wait(Duration timeout = kForever);
  // For a notification that is sure to come, and must be awaited even while the loop stops.
  Task<> join();

 private:
  void arrive();

  Loop& loop_;
  std::coroutine_handle<> waiter_;
  bool notified_ = false;
};

// Awaits a callback that comes exactly once, on any thread:
//   Completion<Chunk> read(loop);  object.read(read.callback());  auto chunk = co_await read.get();
template <typename T>
class Completion {
 public:
  explicit Completion(Loop& loop) : signal_(Signal::make(loop)) {}

  auto callback() {
    return [this, signal = signal_](T value) {
      value_.emplace(std::move(value));
      signal->notify();
    };
  }

  Task<T> get() {
    co_await signal_->join();
    co_return std::move(*value_);
  }

 private:
  std::shared_ptr<Signal> signal_;
  std::optional<T> value_;
};

}  // namespace larder::net
