#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "base/ip.hpp"
#include "server/net/loop.hpp"

struct ssl_st;

namespace larder::net {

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
  // Takes over a connected socket.
  Stream(Loop& loop, int socket, bool ipv6);
  ~Stream();
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;

  Task<IoStatus> connect(IpAddress address, std::uint16_t port, Duration timeout);
  // Takes over `session`, which is set up as a client or a server.
  Task<IoStatus> start_tls(ssl_st* session, Duration timeout);
  // What ALPN chose; empty without it.
  std::string_view protocol() const;

  Task<ReadResult> read_some(std::span<char> into, Duration timeout);
  // Writes all of it, gathered. `timeout` bounds each wait for the other side, not the whole.
  Task<IoStatus> write(std::span<const std::string_view> pieces, Duration timeout);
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
  // The cause of the last `failed`, for people.
  const std::string& error() const;

  Loop& loop() const { return loop_; }

 private:
  class Socket;

  Loop& loop_;
  std::unique_ptr<Socket> socket_;
};

}  // namespace larder::net
