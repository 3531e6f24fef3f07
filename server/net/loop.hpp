#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "base/clock.hpp"
#include "server/net/task.hpp"

namespace larder::net {

class Deadline;

// One network thread and its io_context. Only post() and stop() may be called from other threads.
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

  // The rest is for server/net itself. loop_context.hpp defines Context.
  struct Context;
  Context& context() const { return *context_; }
  // Takes `waiter`, if there is one, and resumes it soon after the current Asio handler ends.
  void wake(std::coroutine_handle<>& waiter) {
    if (waiter) woken_.push_back(std::exchange(waiter, {}));
  }
  // Every Asio handler that runs Larder's code must end with one of these two calls.
  void resume_woken();
  // For a socket's handler. The other sockets of this poll go first, so that the same step is taken
  // for many requests in a row, which the processor's caches and the kernel's wake-ups reward.
  void resume_woken_after_poll();

 private:
  friend class Deadline;

  void tick();
  void sweep();

  const Clock& clock_;
  std::unique_ptr<Context> context_;
  std::vector<std::coroutine_handle<>> woken_;
  std::vector<std::coroutine_handle<>> resuming_;
  bool resume_posted_ = false;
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
  // Sets it to the same moment as the last set() did.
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
  void notify_on_loop();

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
