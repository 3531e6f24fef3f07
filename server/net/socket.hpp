#pragma once

#include <span>

#include "server/net/edge_socket.hpp"
#include "server/net/stream.hpp"

namespace larder::net {

// The non-blocking TCP socket under a Stream, with timeouts and cancellation for its waits.
class Socket {
 public:
  // The reading or the writing side. It runs one operation at a time: begin(), and then any number
  // of waits.
  class Direction {
   public:
    explicit Direction(Socket& socket);

    void begin() {
      interruption_ = socket_.loop_.stopping() ? IoStatus::cancelled : IoStatus::ok;
      restart_timeout();
    }
    // An operation's waits share one timeout until this is called. Otherwise a client could keep
    // its connection open with packets that wake us and carry nothing.
    void restart_timeout() { has_waited_ = false; }
    IoStatus interruption() const { return interruption_; }
    // Ends the operation under way, if any.
    void interrupt(IoStatus why);

    // `ok` means that the caller should try again. Either direction may wait for either `event`,
    // because TLS may have to write in order to read, and the reverse.
    Task<IoStatus> wait(tcp::socket::wait_type event, Duration timeout);

   private:
    friend class Socket;

    void start_waiting(Duration timeout);
    IoStatus stop_waiting();

    Socket& socket_;
    Deadline deadline_;
    IoStatus interruption_ = IoStatus::ok;
    bool has_waited_ = false;
    bool waiting_ = false;
  };

  explicit Socket(Loop& loop);
  ~Socket() { close(); }
  Socket(const Socket&) = delete;
  Socket& operator=(const Socket&) = delete;

  // Takes over a connected socket. If that fails, it is closed, and the first read fails.
  void adopt(int descriptor);
  // An operation of out(). It sets `error` if it gives `failed`.
  Task<IoStatus> connect(tcp::endpoint to, Duration timeout, ErrorCode& error);
  EdgeSocket& asio_socket() { return socket_; }
  int descriptor() { return socket_.native_handle(); }
  void on_hang_up(std::function<void()> callback);

  Direction& in() { return in_; }
  Direction& out() { return out_; }
  // True now and then on a connection that never has to wait, so that it lets the others run.
  bool should_yield() { return ++calls_since_wait_ % kCallsPerYield == 0; }

  // Whether the last read took all that there was, so that the next should wait first.
  bool drained() const { return drained_; }
  void forget_drained() { drained_ = false; }
  // These give `would_block` rather than wait. While drained(), receive() does not ask the kernel.
  std::size_t receive(std::span<char> into, ErrorCode& error);
  std::size_t send(std::span<const std::string_view> pieces, ErrorCode& error);
  // While set, the kernel holds a short segment back for the bytes that are about to follow.
  void expect_more(bool more) { more_ = more; }

 private:
  static constexpr unsigned kCallsPerYield = 16;

  ErrorCode set_options();
  void close();
  void handle_hang_up();

  Loop& loop_;
  EdgeSocket socket_;
  Direction in_{*this};
  Direction out_{*this};
  std::function<void()> monitor_callback_ = [this] { handle_hang_up(); };
  std::function<void()> on_hang_up_;
  unsigned calls_since_wait_ = 0;
  bool hung_up_ = false;
  bool drained_ = false;
  bool more_ = false;
};

}  // namespace larder::net
