#pragma once

#include <boost/asio/posix/basic_stream_descriptor.hpp>
#include <functional>

#include "server/net/asio.hpp"

namespace larder::net {

// Reports that the other side of a connection has closed or reset it, even while bytes are unread.
// That takes EPOLLRDHUP, which Asio never asks for. So a loop's sockets are also in a second epoll
// set that reports nothing else, and Asio waits for that set.
class HangUpMonitor {
 public:
  // Throws boost::system::system_error.
  HangUpMonitor(Loop& loop, asio::io_context& context);

  // Calls `callback` at most once. It must live until remove(), and may not resume a coroutine.
  ErrorCode add(int socket, std::function<void()>& callback);
  // Call it before closing the socket, of which a forked child may hold a copy.
  void remove(int socket);

 private:
  void wait();

  Loop& loop_;
  asio::posix::basic_stream_descriptor<Executor> epoll_;
};

}  // namespace larder::net
