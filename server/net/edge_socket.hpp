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
  explicit EdgeSocket(asio::io_context& context)
      : basic_stream_socket(context), reactor_(asio::use_service<Reactor>(context)) {}

  // Completes once the socket has become readable since the last such wait, or on cancel(). The
  // caller must have read all that there was. It may still find nothing to read afterwards.
  void async_wait_for_edge(const ResumeTask& handler) {
    reactor_.start_op(Reactor::read_op, native_handle(), impl_.get_implementation().reactor_data_,
                      new Operation(handler), /*is_continuation=*/false,
                      /*allow_speculative=*/true);
  }

 private:
  using Reactor = asio::detail::reactor;

  struct Operation : asio::detail::reactor_op, detail::PooledFrame {
    explicit Operation(const ResumeTask& resume)
        : reactor_op(
              {}, [](reactor_op*) { return done_and_exhausted; }, finish),
          handler(resume) {}

    // `owner` is null when the io_context is being destroyed.
    static void finish(void* owner, asio::detail::operation* base, const ErrorCode& /*error*/,
                       std::size_t /*size*/) {
      const auto* self = static_cast<Operation*>(base);
      const ResumeTask handler = self->handler;
      const ErrorCode result = self->ec_;
      delete self;  // Freed first, so that the task's next wait reuses the memory.
      if (owner != nullptr) handler(result);
    }

    ResumeTask handler;
  };

  Reactor& reactor_;
};

}  // namespace larder::net
