#pragma once

#include "server/net/asio.hpp"

namespace larder::net {

// An Asio socket that can wait for new bytes without a system call.
//
// After a short read nothing is left to read, yet async_receive() tries a read that fails, and
// async_wait() calls epoll_ctl(). Asio's reactor skips both after an operation that reports the
// socket as exhausted, but no public operation does so while the connection is open. This file
// adds one, and is the only user of Asio's `detail` namespace.
class EdgeSocket : public asio::basic_stream_socket<tcp, Executor> {
 public:
  // Awaiting it returns once the socket has become readable since the last such wait, or on
  // cancel(). The caller must have read all that there was, and may still find nothing afterwards.
  class ReadEdge : public std::suspend_always, asio::detail::reactor_op {
   public:
    ReadEdge(Loop& loop, EdgeSocket& socket)
        : reactor_op({}, report_exhausted, finish), loop_(loop), socket_(socket) {}

    void await_suspend(std::coroutine_handle<> caller) {
      caller_ = caller;
      socket_.reactor_.start_op(Reactor::read_op, socket_.native_handle(),
                                socket_.impl_.get_implementation().reactor_data_, this,
                                /*is_continuation=*/false, /*allow_speculative=*/true);
    }
    // False if it was cancelled.
    bool await_resume() const { return !ec_; }

   private:
    static status report_exhausted(reactor_op* /*self*/) { return done_and_exhausted; }

    // `owner` is null when the io_context is being destroyed.
    static void finish(void* owner, asio::detail::operation* base, const ErrorCode& /*error*/,
                       std::size_t /*size*/) {
      const auto* self = static_cast<ReadEdge*>(base);
      if (owner != nullptr) resume_task(self->loop_, self->caller_);
    }

    Loop& loop_;
    EdgeSocket& socket_;
    std::coroutine_handle<> caller_;
  };

  explicit EdgeSocket(asio::io_context& context)
      : basic_stream_socket(context), reactor_(asio::use_service<Reactor>(context)) {}

 private:
  using Reactor = asio::detail::reactor;

  Reactor& reactor_;
};

}  // namespace larder::net
