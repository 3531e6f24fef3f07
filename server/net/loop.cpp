#include "server/net/loop.hpp"

#include <pthread.h>

#include <boost/asio/bind_allocator.hpp>
#include <boost/asio/post.hpp>
#include <csignal>

#include "base/error.hpp"
#include "base/log.hpp"
#include "server/net/loop_context.hpp"

namespace larder::net {
namespace {

constexpr Duration kTick = std::chrono::milliseconds(50);
constexpr Duration kTickWhileStopping = std::chrono::milliseconds(1);
// Room for this many is taken at the start, so that waking a coroutine seldom allocates.
constexpr std::size_t kUsualWoken = 512;
// Coroutines that wake one another run for this many rounds before the sockets are polled again.
constexpr int kRoundsBetweenPolls = 4;

// A coroutine that nobody awaits, and that frees itself.
struct Detached {
  struct promise_type : detail::PooledFrame {
    Detached get_return_object() const { return {}; }
    std::suspend_never initial_suspend() const noexcept { return {}; }
    std::suspend_never final_suspend() const noexcept { return {}; }
    void return_void() const {}
    void unhandled_exception() const { std::terminate(); }
  };
};

Detached run_detached(Task<> task, std::size_t& running) {
  ++running;
  try {
    const Task<> owned = std::move(task);
    co_await owned;
  } catch (const std::exception& error) {
    log::error("a connection ended on an internal error: {}", error.what());
  }
  --running;
}

// Suspends a coroutine, and leaves it in `waiter` for Loop::wake().
struct Suspend : std::suspend_always {
  std::coroutine_handle<>& waiter;
  void await_suspend(std::coroutine_handle<> caller) const { waiter = caller; }
};

struct Requeue : std::suspend_always {
  Loop& loop;
  void await_suspend(std::coroutine_handle<> caller) const { loop.wake(caller); }
};

}  // namespace

Loop::Loop(const Clock& clock) : clock_(clock) {
  // splice has no MSG_NOSIGNAL.
  std::signal(SIGPIPE, SIG_IGN);
  woken_.reserve(kUsualWoken);
  resuming_.reserve(kUsualWoken);
  try {
    context_ = std::make_unique<Context>(*this);
  } catch (const boost::system::system_error& error) {
    throw UserError("cannot start a network thread: {}", error.code().message());
  }
}

// NOLINTNEXTLINE(bugprone-exception-escape): posting fails only for want of memory.
Loop::~Loop() {
  stop();
}

void Loop::start(const char* thread_name) {
  post([this] { tick(); });
  context_->thread = std::thread([this] { context_->io.run(); });
  pthread_setname_np(context_->thread.native_handle(), thread_name);
}

void Loop::stop() {
  if (!context_->thread.joinable()) return;
  post([this] {
    stopping_ = true;
    context_->sweep_timer.cancel();
  });
  context_->thread.join();
}

void Loop::post(std::function<void()> work) {
  asio::post(context_->io, [this, work = std::move(work)]() mutable {
    std::exchange(work, {})();
    resume_woken();
  });
}

void Loop::spawn(Task<> task) {
  run_detached(std::move(task), tasks_);
}

Task<> Loop::yield() {
  const Requeue requeue{{}, *this};
  co_await requeue;
}

Task<bool> Loop::sleep(Duration duration) {
  const auto never = Signal::make(*this);
  co_await never->wait(duration);
  co_return !stopping_;
}

bool Loop::is_this_thread() const {
  return context_->io.get_executor().running_in_this_thread();
}

void Loop::resume_woken() {
  if (resume_posted_) return;
  for (int round = 0; round < kRoundsBetweenPolls && !woken_.empty(); ++round) {
    resuming_.swap(woken_);
    for (const std::coroutine_handle<> waiter : resuming_) waiter.resume();
    resuming_.clear();
  }
  resume_woken_after_poll();
}

void Loop::resume_woken_after_poll() {
  if (woken_.empty() || std::exchange(resume_posted_, true)) return;
  asio::post(context_->io, asio::bind_allocator(HandlerAllocator<void>(), [this] {
               resume_posted_ = false;
               resume_woken();
             }));
}

// Asio runs a poll's sockets before its timers, so bytes that have arrived win over a timeout.
void Loop::tick() {
  sweep();
  resume_woken();
  if (stopping_ && tasks_ == 0) return context_->io.stop();
  context_->sweep_timer.expires_after(stopping_ ? kTickWhileStopping : kTick);
  context_->sweep_timer.async_wait(
      asio::bind_allocator(HandlerAllocator<void>(), [this](const ErrorCode&) { tick(); }));
}

void Loop::sweep() {
  const Duration now = stopping_ ? Duration::max() : clock_.monotonic();
  if (now < earliest_) return;
  earliest_ = Duration::max();
  for (Deadline** link = &armed_; *link != nullptr;) {
    Deadline& deadline = **link;
    if (deadline.at_ > now) {
      earliest_ = std::min(earliest_, deadline.at_);
      link = &deadline.next_;
    } else {
      deadline.clear();
      deadline.on_expiry_();
    }
  }
}

void Deadline::set(Duration from_now) {
  at_ = loop_.clock_.monotonic() + from_now;
  set_again();
}

void Deadline::set_again() {
  loop_.earliest_ = std::min(loop_.earliest_, at_);
  if (link_to_this_ != nullptr) return;
  next_ = std::exchange(loop_.armed_, this);
  link_to_this_ = &loop_.armed_;
  if (next_ != nullptr) next_->link_to_this_ = &next_;
}

void Deadline::clear() {
  if (link_to_this_ == nullptr) return;
  if (next_ != nullptr) next_->link_to_this_ = link_to_this_;
  *std::exchange(link_to_this_, nullptr) = next_;
}

void Signal::notify() {
  if (loop_.is_this_thread()) return notify_on_loop();
  loop_.post([self = shared_from_this()] { self->notify_on_loop(); });
}

void Signal::notify_on_loop() {
  notified_ = true;
  loop_.wake(waiter_);
}

Task<bool> Signal::wait(Duration timeout) {
  bool expired = loop_.stopping();
  Deadline deadline(loop_, [this, &expired] {
    expired = true;
    loop_.wake(waiter_);
  });
  deadline.set(timeout);
  const Suspend suspend{{}, waiter_};
  while (!notified_ && !expired) co_await suspend;
  co_return std::exchange(notified_, false);
}

Task<> Signal::join() {
  const Suspend suspend{{}, waiter_};
  while (!notified_) co_await suspend;
  notified_ = false;
}

}  // namespace larder::net
