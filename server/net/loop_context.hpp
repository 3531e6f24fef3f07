#pragma once

#include <boost/asio/steady_timer.hpp>
#include <thread>

#include "server/net/hang_up_monitor.hpp"

namespace larder::net {

// The parts of a Loop that need Asio's headers.
struct Loop::Context {
  using TimerClock = std::chrono::steady_clock;

  explicit Context(Loop& loop) : hang_ups(loop, io) {}

  // With this hint, sockets take no locks. The handler queue keeps its own, as other threads post.
  asio::io_context io{BOOST_ASIO_CONCURRENCY_HINT_UNSAFE_IO};
  asio::basic_waitable_timer<TimerClock, asio::wait_traits<TimerClock>, Executor> sweep_timer{io};
  HangUpMonitor hang_ups;
  std::thread thread;
};

}  // namespace larder::net
