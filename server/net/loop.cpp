#include "server/net/loop.hpp"

#include <pthread.h>

#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <csignal>
#include <thread>

#include "base/log.hpp"

namespace larder::net {
namespace {

namespace asio = boost::asio;

constexpr auto kTick = std::chrono::milliseconds(50);
constexpr auto kTickWhileStopping = std::chrono::milliseconds(1);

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

struct Requeue : std::suspend_always {
  asio::io_context& context;
  void await_suspend(std::coroutine_handle<> caller) const { asio::post(context, caller); }
};

}  // namespace

struct Loop::Asio {
  asio::io_context context{1};
  asio::steady_timer ticker{context};
  std::thread thread;
};

Loop::Loop(const Clock& clock) : clock_(clock), asio_(std::make_unique<Asio>()) {
  // OpenSSL writes without MSG_NOSIGNAL.
  std::signal(SIGPIPE, SIG_IGN);
}

// NOLINTNEXTLINE(bugprone-exception-escape): posting fails only for want of memory.
Loop::~Loop() {
  stop();
}

void Loop::start(const char* thread_name) {
  asio_->thread = std::thread([this] {
    tick();
    asio_->context.run();
  });
  pthread_setname_np(asio_->thread.native_handle(), thread_name);
}

void Loop::stop() {
  if (!asio_->thread.joinable()) return;
  post([this] {
    stopping_ = true;
    asio_->ticker.cancel();
  });
  asio_->thread.join();
}

void Loop::post(std::function<void()> work) {
  asio::post(asio_->context, std::move(work));
}

void Loop::spawn(Task<> task) {
  run_detached(std::move(task), tasks_);
}

Task<> Loop::yield() {
  const Requeue requeue{{}, asio_->context};
  co_await requeue;
}

Task<bool> Loop::sleep(Duration duration) {
  const auto never = Signal::make(*this);
  co_await never->wait(duration);
  co_return !stopping_;
}

asio::io_context& Loop::context() {
  return asio_->context;
}

void Loop::tick() {
  const Duration now = stopping_ ? Duration::max() : clock_.monotonic();
  if (now >= earliest_) sweep(now);
  if (stopping_ && tasks_ == 0) return asio_->context.stop();
  asio_->ticker.expires_after(stopping_ ? kTickWhileStopping : kTick);
  asio_->ticker.async_wait([this](boost::system::error_code) { tick(); });
}

void Loop::sweep(Duration now) {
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

struct Signal::Suspend : std::suspend_always {
  std::coroutine_handle<>& waiter;
  void await_suspend(std::coroutine_handle<> caller) const { waiter = caller; }
};

void Signal::notify() {
  asio::post(loop_.context(), [self = shared_from_this()] {
    self->notified_ = true;
    self->wake();
  });
}

void Signal::wake() {
  if (waiter_) std::exchange(waiter_, {}).resume();
}

Task<bool> Signal::wait(Duration timeout) {
  bool expired = loop_.stopping();
  Deadline deadline(loop_, [this, &expired] {
    expired = true;
    asio::post(loop_.context(), [self = shared_from_this()] { self->wake(); });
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
