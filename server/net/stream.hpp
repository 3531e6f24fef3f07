#pragma once

#include <cerrno>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "base/ip.hpp"
#include "server/net/loop.hpp"
#include "server/net/page_sender.hpp"

struct ssl_st;

namespace larder::net {

class Socket;

enum class IoStatus { ok, closed, timed_out, cancelled, failed };

struct ReadResult {
  IoStatus status = IoStatus::ok;
  std::size_t size = 0;  // Above zero exactly when the status is ok.
};

// A TCP connection, plain or TLS, on one Loop. One read and one write may be under way at once, and
// both must have ended before it is destroyed. A read that timed out or was cancelled lost nothing,
// and may be tried again.
class Stream {
 public:
  // Not yet connected.
  explicit Stream(Loop& loop);
  // Takes over a connected, non-blocking socket.
  Stream(Loop& loop, int socket);
  ~Stream();
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;

  Task<IoStatus> connect(IpAddress address, std::uint16_t port, Duration timeout);
  // Takes over `session`, which is set up as a client or a server.
  Task<IoStatus> start_tls(ssl_st* session, Duration timeout);
  // What ALPN chose; empty without it.
  std::string_view protocol() const;

  // Waits until a read is likely to find something, so that no buffer need lie idle meanwhile.
  Task<IoStatus> await_bytes(Duration timeout);
  Task<ReadResult> read_some(std::span<char> into, Duration timeout);
  // Writes all of it, gathered. `timeout` bounds each wait for the other side, not the whole.
  //
  // The last `zero_copy` pieces may be sent without a copy, and the kernel can then read them long
  // after the call. Their pages must be unmapped rather than written to again.
  Task<IoStatus> write(std::span<const std::string_view> pieces, Duration timeout,
                       std::size_t zero_copy = 0);
  Task<IoStatus> write(std::string_view bytes, Duration timeout);

  // End the operation under way, if any, with `cancelled`.
  void cancel_read();
  void cancel_write();
  // Tells the other side that nothing more will be written.
  void finish_writing();
  // Makes the close a reset, so that a cut body cannot pass for a whole one.
  void reset_on_close();
  // For an idle connection: whether the other side has neither closed it nor sent anything.
  bool is_quiet();
  // Calls back when the other side closes or resets the connection, though bytes may be unread, or
  // at once if it already has. The callback may cancel or post work, but not resume a coroutine.
  void on_hang_up(std::function<void()> callback);
  // About how many bytes a write could take without waiting.
  std::size_t send_room() const;
  // The cause of the last `failed`, for people.
  const std::string& error() const { return error_; }
  // Whether that was a lack of file descriptors here, and no fault of the other side.
  bool lacked_descriptor() const { return errno_ == EMFILE || errno_ == ENFILE; }

  Loop& loop() const { return loop_; }

 private:
  class Unsent;
  enum class Operation { read, write };

  IoStatus fail(std::string cause);
  IoStatus fail_with_errno(int number);
  void send_close_notify();
  Task<IoStatus> wait_for_tls(int result, Operation operation, Duration timeout);
  bool has_nothing_to_read();
  bool try_write(Unsent& unsent);

  Loop& loop_;
  std::unique_ptr<Socket> socket_;
  PageSender pages_;
  ssl_st* tls_ = nullptr;
  bool tls_open_ = false;  // A close_notify has yet to be sent.
  std::string error_;
  int errno_ = 0;
};

}  // namespace larder::net
