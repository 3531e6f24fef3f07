#pragma once

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>

#include "base/ip.hpp"
#include "server/net/loop.hpp"

// Asio is slow to compile, so no header that is used outside server/net may include this one.
namespace larder::net {

namespace asio = boost::asio;
using asio::ip::tcp;
using ErrorCode = boost::system::error_code;
// Asio's default executor is type-erased, which costs indirect calls in every operation.
using Executor = asio::io_context::executor_type;

// Takes a handler's memory from the pool of coroutine frames. Asio's own cache holds two blocks.
template <typename T>
struct HandlerAllocator {
  using value_type = T;

  HandlerAllocator() = default;
  template <typename Other>
  explicit HandlerAllocator(const HandlerAllocator<Other>& /*other*/) {}

  T* allocate(std::size_t count) {
    return static_cast<T*>(detail::PooledFrame::operator new(count * sizeof(T)));
  }
  void deallocate(T* block, std::size_t count) {
    detail::PooledFrame::operator delete(block, count * sizeof(T));
  }
  bool operator==(const HandlerAllocator&) const = default;
};

inline void resume_task(Loop& loop, std::coroutine_handle<> task) {
  task.resume();
  loop.resume_woken_after_poll();
}

// The completion handler that continues a Task.
struct ResumeTask {
  using allocator_type = HandlerAllocator<void>;
  allocator_type get_allocator() const { return {}; }

  void operator()(const ErrorCode& error) const {
    *result = error;
    resume_task(*loop, caller);
  }

  Loop* loop;
  ErrorCode* result;
  std::coroutine_handle<> caller;
};

// Awaits an Asio operation. `start` begins it, with the ResumeTask that it is given.
template <typename Start>
struct AsioOperation : std::suspend_always {
  AsioOperation(Loop& on, Start starter) : loop(on), start(std::move(starter)) {}

  void await_suspend(std::coroutine_handle<> caller) { start(ResumeTask{&loop, &result, caller}); }
  ErrorCode await_resume() const { return result; }

  Loop& loop;
  Start start;
  ErrorCode result;
};

inline tcp::endpoint to_endpoint(const IpAddress& address, std::uint16_t port) {
  const asio::ip::address_v6 v6(address.bytes);
  if (address.is_v4()) return {asio::ip::make_address_v4(asio::ip::v4_mapped, v6), port};
  return {v6, port};
}

inline IpAddress address_of(const tcp::endpoint& endpoint) {
  const asio::ip::address address = endpoint.address();
  if (address.is_v4()) return IpAddress::from_v4(address.to_v4().to_bytes());
  return {address.to_v6().to_bytes()};
}

// Gives an Asio socket or acceptor a new socket. Its own open() would not set close-on-exec.
template <typename AsioSocket>
ErrorCode open_socket(AsioSocket& socket, const tcp& protocol) {
  const int descriptor = ::socket(protocol.family(), SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  if (descriptor < 0) return {errno, boost::system::system_category()};
  ErrorCode error;
  std::ignore = socket.assign(protocol, descriptor, error);
  if (error) ::close(descriptor);
  return error;
}

}  // namespace larder::net
