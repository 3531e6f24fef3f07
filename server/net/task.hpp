#pragma once

#include <coroutine>
#include <cstddef>
#include <exception>
#include <optional>
#include <utility>

namespace larder::net {

template <typename T>
class Task;

namespace detail {

// Frames are recycled per thread, so that a request in steady state allocates nothing.
struct PooledFrame {
  static void* operator new(std::size_t size);
  static void operator delete(void* frame, std::size_t size);
};

struct PromiseBase : PooledFrame {
  struct ResumeCaller : std::suspend_always {
    std::coroutine_handle<> caller;
    std::coroutine_handle<> await_suspend(std::coroutine_handle<>) const noexcept { return caller; }
  };

  std::suspend_always initial_suspend() const noexcept { return {}; }
  ResumeCaller final_suspend() const noexcept { return {{}, caller}; }
  void unhandled_exception() { failure = std::current_exception(); }

  std::coroutine_handle<> caller = std::noop_coroutine();
  std::exception_ptr failure;
};

template <typename T>
struct Promise : PromiseBase {
  void return_value(T returned) { value.emplace(std::move(returned)); }
  T take() { return std::move(*value); }
  std::optional<T> value;
};

template <>
struct Promise<void> : PromiseBase {
  void return_void() const {}
  void take() const {}
};

}  // namespace detail

// A coroutine that starts when it is awaited, and stays on one Loop.
//
// g++ 12 destroys some temporaries of a co_await expression twice or too early. Give a name to any
// aggregate or lambda before passing it, and do not await inside `?:`, `&&` or `||`.
template <typename T = void>
class [[nodiscard]] Task {
 public:
  struct promise_type : detail::Promise<T> {
    Task get_return_object() { return Task(Handle::from_promise(*this)); }
  };

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  Task& operator=(Task&&) = delete;
  ~Task() {
    if (handle_) handle_.destroy();
  }

  // Running the callee here, not by symmetric transfer, keeps the stack flat without tail calls.
  bool await_ready() const {
    handle_.resume();
    return handle_.done();
  }
  void await_suspend(std::coroutine_handle<> caller) const { handle_.promise().caller = caller; }
  T await_resume() const {
    if (handle_.promise().failure) std::rethrow_exception(handle_.promise().failure);
    return handle_.promise().take();
  }

 private:
  using Handle = std::coroutine_handle<promise_type>;

  explicit Task(Handle handle) : handle_(handle) {}

  Handle handle_;
};

}  // namespace larder::net
