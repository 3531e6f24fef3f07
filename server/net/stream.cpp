#include "server/net/stream.hpp"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <array>
#include <boost/asio/io_context.hpp>
#include <cstring>

#include "server/net/asio_wait.hpp"
#include "server/net/tls.hpp"

namespace larder::net {
namespace {

constexpr std::size_t kTlsRecord = 16384;
// A connection that never has to wait must still let the others run.
constexpr unsigned kCallsPerTurn = 16;

// What is left to write of some pieces.
class Unsent {
 public:
  explicit Unsent(std::span<const std::string_view> pieces) : pieces_(pieces) { consume(0); }

  bool empty() const { return pieces_.empty(); }

  void consume(std::size_t bytes) {
    offset_ += bytes;
    while (!pieces_.empty() && offset_ >= pieces_.front().size()) {
      offset_ -= pieces_.front().size();
      pieces_ = pieces_.subspan(1);
    }
  }

  std::size_t gather(std::span<iovec> into) const {
    const std::size_t count = std::min(into.size(), pieces_.size());
    for (std::size_t i = 0; i < count; ++i) {
      const std::string_view piece = at(i);
      into[i] = {const_cast<char*>(piece.data()), piece.size()};
    }
    return count;
  }

  // Small pieces are joined, so that a head and its body share one TLS record.
  std::string_view joined() const {
    if (pieces_.size() == 1 || at(0).size() >= kTlsRecord) return at(0);
    thread_local std::array<char, kTlsRecord> record;
    std::size_t size = 0;
    for (std::size_t i = 0; i < pieces_.size() && size < record.size(); ++i) {
      size += at(i).copy(record.data() + size, record.size() - size);
    }
    return {record.data(), size};
  }

 private:
  std::string_view at(std::size_t i) const { return pieces_[i].substr(i == 0 ? offset_ : 0); }

  std::span<const std::string_view> pieces_;
  std::size_t offset_ = 0;
};

}  // namespace

class Stream::Socket {
 public:
  // Asio cancels both directions at once, so each notes whether the cancellation was meant for it.
  class Direction {
   public:
    Direction(Loop& loop, Socket& owner)
        : loop_(loop), owner_(owner), deadline_(loop, [this] {
            interrupt(loop_.stopping() ? IoStatus::cancelled : IoStatus::timed_out);
          }) {}

    void begin() { interruption_ = loop_.stopping() ? IoStatus::cancelled : IoStatus::ok; }
    IoStatus interruption() const { return interruption_; }
    Deadline& deadline() { return deadline_; }

    void interrupt(IoStatus why) {
      interruption_ = why;
      ErrorCode ignored;
      std::ignore = owner_.socket.cancel(ignored);
    }

   private:
    Loop& loop_;
    Socket& owner_;
    Deadline deadline_;
    IoStatus interruption_ = IoStatus::ok;
  };

  explicit Socket(Loop& on) : loop(on), socket(on.context()), in(on, *this), out(on, *this) {}
  Socket(const Socket&) = delete;
  Socket& operator=(const Socket&) = delete;
  ~Socket() {
    say_goodbye();
    SSL_free(tls);
  }

  int descriptor() { return socket.native_handle(); }

  void prepare() {
    ErrorCode ignored;
    std::ignore = socket.native_non_blocking(true, ignored);
    std::ignore = socket.set_option(tcp::no_delay(true), ignored);
  }

  IoStatus fail(std::string cause) {
    error = std::move(cause);
    tls_open = false;
    return IoStatus::failed;
  }

  void say_goodbye() {
    if (std::exchange(tls_open, false)) SSL_shutdown(tls);
  }

  // `ok` means that the caller should try again.
  Task<IoStatus> wait(Direction& direction, tcp::socket::wait_type until, Duration timeout) {
    if (direction.interruption() != IoStatus::ok) co_return direction.interruption();
    calls = 0;
    AsioWait ready([this, until](auto done) { socket.async_wait(until, std::move(done)); });
    direction.deadline().set(timeout);
    const auto result = co_await ready;
    direction.deadline().clear();
    if (result.error && result.error != asio::error::operation_aborted) {
      co_return fail(result.error.message());
    }
    co_return direction.interruption();
  }

  // After an OpenSSL call that gave `result` and so made no progress.
  Task<IoStatus> wait_for_tls(int result, Direction& direction, Duration timeout) {
    const int system_error = errno;
    switch (SSL_get_error(tls, result)) {
      case SSL_ERROR_WANT_READ:
        co_return co_await wait(direction, tcp::socket::wait_read, timeout);
      case SSL_ERROR_WANT_WRITE:
        co_return co_await wait(direction, tcp::socket::wait_write, timeout);
      case SSL_ERROR_ZERO_RETURN:
        co_return IoStatus::closed;
      case SSL_ERROR_SYSCALL:
        co_return fail(std::system_category().message(system_error));
      default:
        co_return fail(tls_error(tls));
    }
  }

  Task<ReadResult> read_tls(std::span<char> into, Duration timeout) {
    if (++calls % kCallsPerTurn == 0) co_await loop.yield();
    ReadResult result{in.interruption()};
    while (result.status == IoStatus::ok) {
      ERR_clear_error();
      if (SSL_read_ex(tls, into.data(), into.size(), &result.size) == 1) break;
      result.status = co_await wait_for_tls(0, in, timeout);
    }
    co_return result;
  }

  bool try_write(Unsent& unsent) {
    std::size_t written = 0;
    if (tls != nullptr) {
      const std::string_view bytes = unsent.joined();
      ERR_clear_error();
      if (SSL_write_ex(tls, bytes.data(), bytes.size(), &written) != 1) return false;
    } else {
      std::array<iovec, 24> vectors;
      const msghdr message{.msg_iov = vectors.data(), .msg_iovlen = unsent.gather(vectors)};
      const ssize_t sent = ::sendmsg(descriptor(), &message, MSG_NOSIGNAL | MSG_DONTWAIT);
      if (sent < 0) return false;
      written = static_cast<std::size_t>(sent);
    }
    unsent.consume(written);
    return true;
  }

  Loop& loop;
  asio::basic_stream_socket<tcp, asio::io_context::executor_type> socket;
  Direction in;
  Direction out;
  SSL* tls = nullptr;
  bool tls_open = false;  // A close_notify is still owed.
  unsigned calls = 0;     // Since the last wait.
  std::string error;
};

Stream::Stream(Loop& loop) : loop_(loop), socket_(std::make_unique<Socket>(loop)) {}

Stream::Stream(Loop& loop, int socket, bool ipv6) : Stream(loop) {
  ErrorCode error;
  if (socket_->socket.assign(ipv6 ? tcp::v6() : tcp::v4(), socket, error)) ::close(socket);
  socket_->prepare();
}

Stream::~Stream() = default;

Task<IoStatus> Stream::connect(IpAddress address, std::uint16_t port, Duration timeout) {
  Socket& self = *socket_;
  self.out.begin();
  if (self.out.interruption() != IoStatus::ok) co_return self.out.interruption();
  const tcp::endpoint endpoint = to_endpoint(address, port);
  AsioWait connected([&](auto done) { self.socket.async_connect(endpoint, std::move(done)); });
  self.out.deadline().set(timeout);
  const auto result = co_await connected;
  self.out.deadline().clear();
  if (self.out.interruption() != IoStatus::ok) co_return self.out.interruption();
  if (result.error) co_return self.fail(result.error.message());
  self.prepare();
  co_return IoStatus::ok;
}

Task<IoStatus> Stream::start_tls(ssl_st* session, Duration timeout) {
  Socket& self = *socket_;
  self.tls = session;
  if (session == nullptr || SSL_set_fd(session, self.descriptor()) != 1) {
    co_return self.fail(tls_error(nullptr));
  }
  const Duration give_up = loop_.clock().monotonic() + timeout;
  self.in.begin();
  for (;;) {
    ERR_clear_error();
    const int result = SSL_do_handshake(session);
    if (result == 1) break;
    const Duration left = give_up - loop_.clock().monotonic();
    if (left <= Duration(0)) co_return IoStatus::timed_out;
    const IoStatus status = co_await self.wait_for_tls(result, self.in, left);
    if (status != IoStatus::ok) co_return status;
  }
  self.tls_open = true;
  co_return IoStatus::ok;
}

std::string_view Stream::protocol() const {
  const unsigned char* name = nullptr;
  unsigned size = 0;
  if (socket_->tls != nullptr) SSL_get0_alpn_selected(socket_->tls, &name, &size);
  return {reinterpret_cast<const char*>(name), size};
}

Task<ReadResult> Stream::read_some(std::span<char> into, Duration timeout) {
  Socket& self = *socket_;
  self.in.begin();
  if (self.tls != nullptr) co_return co_await self.read_tls(into, timeout);

  AsioWait read([&self, into](auto done) {
    self.socket.async_read_some(asio::buffer(into.data(), into.size()), std::move(done));
  });
  ReadResult outcome{self.in.interruption()};
  self.in.deadline().set(timeout);
  while (outcome.status == IoStatus::ok && outcome.size == 0) {
    const auto result = co_await read;
    if (!result.error) {
      outcome.size = result.size;
    } else if (result.error == asio::error::operation_aborted) {
      outcome.status = self.in.interruption();
    } else if (result.error == asio::error::eof) {
      outcome.status = IoStatus::closed;
    } else {
      outcome.status = self.fail(result.error.message());
    }
  }
  self.in.deadline().clear();
  self.calls = 0;
  co_return outcome;
}

Task<IoStatus> Stream::write(std::span<const std::string_view> pieces, Duration timeout) {
  Socket& self = *socket_;
  self.out.begin();
  IoStatus status = self.out.interruption();
  for (Unsent unsent(pieces); status == IoStatus::ok && !unsent.empty();) {
    if (++self.calls % kCallsPerTurn == 0) {
      co_await loop_.yield();
      status = self.out.interruption();
    } else if (self.try_write(unsent)) {
      continue;
    } else if (self.tls != nullptr) {
      status = co_await self.wait_for_tls(0, self.out, timeout);
    } else if (errno == EAGAIN || errno == EINTR) {
      status = co_await self.wait(self.out, tcp::socket::wait_write, timeout);
    } else {
      status = self.fail(std::system_category().message(errno));
    }
  }
  if (status != IoStatus::ok) self.tls_open = false;
  co_return status;
}

Task<IoStatus> Stream::write(std::string_view bytes, Duration timeout) {
  const std::span<const std::string_view> pieces(&bytes, 1);
  co_return co_await write(pieces, timeout);
}

void Stream::cancel_read() {
  socket_->in.interrupt(IoStatus::cancelled);
}

void Stream::cancel_write() {
  socket_->out.interrupt(IoStatus::cancelled);
}

void Stream::finish_writing() {
  socket_->say_goodbye();
  ::shutdown(socket_->descriptor(), SHUT_WR);
}

void Stream::reset_on_close() {
  socket_->tls_open = false;
  // Not through Asio, which would take the option off again before it closes.
  const ::linger at_once{.l_onoff = 1, .l_linger = 0};
  ::setsockopt(socket_->descriptor(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

bool Stream::is_quiet() {
  char byte = 0;
  if (SSL* tls = socket_->tls) {
    ERR_clear_error();
    const int result = SSL_peek(tls, &byte, 1);
    return result <= 0 && SSL_get_error(tls, result) == SSL_ERROR_WANT_READ;
  }
  return ::recv(socket_->descriptor(), &byte, 1, MSG_PEEK | MSG_DONTWAIT) < 0 && errno == EAGAIN;
}

const std::string& Stream::error() const {
  return socket_->error;
}

}  // namespace larder::net
