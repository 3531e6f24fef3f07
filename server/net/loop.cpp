#include "server/net/loop.hpp"

#include <pthread.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include <array>
#include <csignal>
#include <system_error>

#include "base/error.hpp"
#include "base/log.hpp"
#include "server/net/descriptor.hpp"

namespace larder::net {
namespace {

constexpr timespec kTick{.tv_nsec = 50'000'000};
constexpr int kMillisecondsWhileStopping = 1;
// Coroutines that wake one another go this many rounds before the sockets get their turn.
constexpr int kRoundsBetweenPolls = 4;

thread_local const Loop* loop_of_this_thread = nullptr;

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
  Loop& loop;
  void await_suspend(std::coroutine_handle<> caller) const { loop.wake(caller); }
};

}  // namespace

struct Loop::Kernel {
  Descriptor epoll{::epoll_create1(EPOLL_CLOEXEC)};
  // Rung by post(). Every write is an edge, so it is never read.
  Descriptor bell{::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)};
  // A timeout on epoll_wait would start and cancel a kernel timer at every sleep.
  Descriptor ticker{::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK)};
  Readiness rung;
  Readiness ticked;
  std::array<epoll_event, 256> events{};
};

Loop::Loop(const Clock& clock) : clock_(clock), kernel_(std::make_unique<Kernel>()) {
  // splice has no MSG_NOSIGNAL.
  std::signal(SIGPIPE, SIG_IGN);
  Kernel& kernel = *kernel_;
  // Room for both sides of every socket in one poll.
  runnable_.reserve(2 * kernel.events.size());
  resuming_.reserve(2 * kernel.events.size());
  const itimerspec every_tick{kTick, kTick};
  if (!kernel.epoll || !kernel.bell || !kernel.ticker || !watch(kernel.bell.get(), kernel.rung) ||
      !watch(kernel.ticker.get(), kernel.ticked) ||
      ::timerfd_settime(kernel.ticker.get(), 0, &every_tick, nullptr) != 0) {
    throw UserError("cannot start a network thread: {}", std::system_category().message(errno));
  }
}

// NOLINTNEXTLINE(bugprone-exception-escape): posting fails only for want of memory.
Loop::~Loop() {
  stop();
}

void Loop::start(const char* thread_name) {
  thread_ = std::thread([this] { run(); });
  pthread_setname_np(thread_.native_handle(), thread_name);
}

void Loop::stop() {
  if (!thread_.joinable()) return;
  post([this] { stopping_ = true; });
  thread_.join();
}

void Loop::post(std::function<void()> work) {
  std::unique_lock lock(posted_mutex_);
  const bool is_first = posted_.empty();
  posted_.push_back(std::move(work));
  lock.unlock();
  if (is_first) ::eventfd_write(kernel_->bell.get(), 1);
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
  return loop_of_this_thread == this;
}

bool Loop::watch(int descriptor, Readiness& readiness) const {
  epoll_event event{.events = EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLPRI | EPOLLET,
                    .data = {.ptr = &readiness}};
  return ::epoll_ctl(kernel_->epoll.get(), EPOLL_CTL_ADD, descriptor, &event) == 0;
}

void Loop::unwatch(int descriptor) const {
  ::epoll_ctl(kernel_->epoll.get(), EPOLL_CTL_DEL, descriptor, nullptr);
}

// Sockets come first, so that bytes which have arrived win over a cancellation or a timeout.
void Loop::run() {
  loop_of_this_thread = this;
  run_posted();
  while (!stopping_ || tasks_ > 0) {
    poll();
    resume_runnable();
    if (std::exchange(kernel_->rung.in.ready, false)) run_posted();
    if (std::exchange(kernel_->ticked.in.ready, false) || stopping_) sweep();
    for (int round = 1; round < kRoundsBetweenPolls; ++round) resume_runnable();
  }
}

// It resumes nobody, for that could destroy what a later event points to.
void Loop::poll() {
  auto& events = kernel_->events;
  const int patience = stopping_ ? kMillisecondsWhileStopping : -1;
  const int count = ::epoll_wait(kernel_->epoll.get(), events.data(),
                                 static_cast<int>(events.size()), runnable_.empty() ? patience : 0);
  const auto tell = [this](Readiness::Side& side, bool ready) {
    side.ready = side.ready || ready;
    if (ready || side.crossed) wake(side.waiter);
  };
  constexpr std::uint32_t kBroken = EPOLLERR | EPOLLHUP;
  constexpr std::uint32_t kMarks = kBroken | EPOLLRDHUP | EPOLLPRI;
  for (int i = 0; i < count; ++i) {
    const std::uint32_t happened = events[i].events;
    Readiness& readiness = *static_cast<Readiness*>(events[i].data.ptr);
    if ((happened & kMarks) != 0) readiness.marked = true;
    if ((happened & (kBroken | EPOLLRDHUP)) != 0 && !std::exchange(readiness.hung_up, true) &&
        readiness.on_hang_up) {
      readiness.on_hang_up();
    }
    tell(readiness.in, (happened & (EPOLLIN | kMarks)) != 0);
    tell(readiness.out, (happened & (EPOLLOUT | kBroken)) != 0);
  }
}

void Loop::resume_runnable() {
  resuming_.swap(runnable_);
  for (const std::coroutine_handle<> waiter : resuming_) waiter.resume();
  resuming_.clear();
}

void Loop::run_posted() {
  {
    const std::lock_guard lock(posted_mutex_);
    running_.swap(posted_);
  }
  for (std::function<void()>& work : running_) std::exchange(work, {})();
  running_.clear();
}

void Loop::sweep() {
  // Reading the ticker sets it going again.
  std::uint64_t ticks = 0;
  std::ignore = ::read(kernel_->ticker.get(), &ticks, sizeof ticks);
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
  if (loop_.is_this_thread()) return arrive();
  loop_.post([self = shared_from_this()] { self->arrive(); });
}

void Signal::arrive() {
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
  const Park park{{}, waiter_};
  while (!notified_ && !expired) co_await park;
  co_return std::exchange(notified_, false);
}

Task<> Signal::join() {
  const Park park{{}, waiter_};
  while (!notified_) co_await park;
  notified_ = false;
}

}  // namespace larder::net
