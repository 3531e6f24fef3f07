#include "server/net/stream.hpp"

#include <linux/sock_diag.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include <array>
#include <system_error>

#include "server/net/socket.hpp"
#include "server/net/tls.hpp"
#include "server/net/tls_transport.hpp"

namespace larder::net {
namespace {

constexpr std::size_t kTlsRecord = 16384;

// SSL_get_error() needs an empty queue. Looking is far cheaper than clearing.
void forget_tls_errors() {
  if (ERR_peek_error() != 0) ERR_clear_error();
}

}  // namespace

// What is left to write of some pieces.
class Stream::Unsent {
 public:
  Unsent(std::span<const std::string_view> pieces, std::size_t zero_copy)
      : pieces_(pieces), zero_copy_(zero_copy) {
    for (const std::string_view piece : pieces) size_ += piece.size();
    consume(0);
  }

  std::size_t size() const { return size_; }
  bool next_is_zero_copy() const { return pieces_.size() <= zero_copy_; }

  void consume(std::size_t bytes) {
    size_ -= bytes;
    offset_ += bytes;
    while (!pieces_.empty() && offset_ >= pieces_.front().size()) {
      offset_ -= pieces_.front().size();
      pieces_ = pieces_.subspan(1);
    }
  }

  // The pieces that are copied, or the zero-copy ones once those are sent. Tells `socket` whether
  // more will follow.
  std::span<const std::string_view> gather(std::span<std::string_view> into, Socket& socket) const {
    into =
        into.first(std::min(into.size(), pieces_.size() - (next_is_zero_copy() ? 0 : zero_copy_)));
    std::size_t size = 0;
    for (std::size_t i = 0; i < into.size(); ++i) {
      into[i] = at(i);
      size += into[i].size();
    }
    socket.expect_more(size < size_);
    return into;
  }

  // The next TLS record. Small pieces are joined, so that a head and its body share one.
  std::string_view record() const {
    if (pieces_.size() == 1 || at(0).size() >= kTlsRecord) return at(0).substr(0, kTlsRecord);
    thread_local std::array<char, kTlsRecord> joined;
    std::size_t size = 0;
    for (std::size_t i = 0; i < pieces_.size() && size < joined.size(); ++i) {
      size += at(i).copy(joined.data() + size, joined.size() - size);
    }
    return {joined.data(), size};
  }

 private:
  std::string_view at(std::size_t i) const { return pieces_[i].substr(i == 0 ? offset_ : 0); }

  std::span<const std::string_view> pieces_;
  std::size_t zero_copy_;
  std::size_t offset_ = 0;
  std::size_t size_ = 0;
};

Stream::Stream(Loop& loop) : loop_(loop), socket_(std::make_unique<Socket>(loop)) {}

Stream::Stream(Loop& loop, int socket) : Stream(loop) {
  socket_->adopt(socket);
}

Stream::~Stream() {
  send_close_notify();
  SSL_free(tls_);
}

IoStatus Stream::fail(std::string cause) {
  error_ = std::move(cause);
  tls_open_ = false;
  return IoStatus::failed;
}

IoStatus Stream::fail_with_errno(int number) {
  errno_ = number;
  return fail(std::system_category().message(number));
}

void Stream::send_close_notify() {
  if (std::exchange(tls_open_, false)) SSL_shutdown(tls_);
}

Task<IoStatus> Stream::connect(IpAddress address, std::uint16_t port, Duration timeout) {
  ErrorCode error;
  const tcp::endpoint to = to_endpoint(address, port);
  const IoStatus status = co_await socket_->connect(to, timeout, error);
  co_return status == IoStatus::failed ? fail_with_errno(error.value()) : status;
}

// Call it after an OpenSSL call that made no progress and returned `result`.
Task<IoStatus> Stream::wait_for_tls(int result, Operation operation, Duration timeout) {
  const int system_error = errno;
  Socket::Direction& direction = operation == Operation::read ? socket_->in() : socket_->out();
  switch (SSL_get_error(tls_, result)) {
    case SSL_ERROR_WANT_READ:
      co_return co_await direction.wait(tcp::socket::wait_read, timeout);
    case SSL_ERROR_WANT_WRITE:
      co_return co_await direction.wait(tcp::socket::wait_write, timeout);
    case SSL_ERROR_ZERO_RETURN:
      co_return IoStatus::closed;
    case SSL_ERROR_SYSCALL:
      co_return fail_with_errno(system_error);
    default:
      co_return fail(tls_error(tls_));
  }
}

Task<IoStatus> Stream::start_tls(ssl_st* session, Duration timeout) {
  tls_ = session;
  if (session == nullptr || !attach_tls(*socket_, session)) co_return fail(tls_error(nullptr));
  socket_->in().begin();
  for (;;) {
    forget_tls_errors();
    const int result = SSL_do_handshake(session);
    if (result == 1) break;
    const IoStatus status = co_await wait_for_tls(result, Operation::read, timeout);
    if (status != IoStatus::ok) co_return status;
  }
  tls_open_ = true;
  co_return IoStatus::ok;
}

std::string_view Stream::protocol() const {
  const unsigned char* name = nullptr;
  unsigned size = 0;
  if (tls_ != nullptr) SSL_get0_alpn_selected(tls_, &name, &size);
  return {reinterpret_cast<const char*>(name), size};
}

bool Stream::has_nothing_to_read() {
  return socket_->drained() && (tls_ == nullptr || SSL_has_pending(tls_) == 0);
}

Task<IoStatus> Stream::await_bytes(Duration timeout) {
  Socket::Direction& in = socket_->in();
  in.begin();
  if (has_nothing_to_read()) co_await in.wait(tcp::socket::wait_read, timeout);
  co_return in.interruption();
}

Task<ReadResult> Stream::read_some(std::span<char> into, Duration timeout) {
  Socket::Direction& in = socket_->in();
  in.begin();
  if (has_nothing_to_read()) {
    co_await in.wait(tcp::socket::wait_read, timeout);
  } else if (socket_->should_yield()) {
    co_await loop_.yield();
  }
  ReadResult result{in.interruption()};
  while (result.status == IoStatus::ok) {
    if (tls_ != nullptr) {
      forget_tls_errors();
      if (SSL_read_ex(tls_, into.data(), into.size(), &result.size) == 1) break;
      result.status = co_await wait_for_tls(0, Operation::read, timeout);
      continue;
    }
    ErrorCode error;
    const std::size_t size = socket_->receive(into, error);
    if (size > 0) co_return ReadResult{IoStatus::ok, size};
    if (!error || error == asio::error::eof) co_return ReadResult{IoStatus::closed};
    if (error != asio::error::would_block) co_return ReadResult{fail_with_errno(error.value())};
    result.status = co_await in.wait(tcp::socket::wait_read, timeout);
  }
  co_return result;
}

// False if nothing was written. Without TLS, errno then says why.
bool Stream::try_write(Unsent& unsent) {
  std::size_t written = 0;
  if (tls_ != nullptr) {
    const std::string_view record = unsent.record();
    socket_->expect_more(record.size() < unsent.size());
    forget_tls_errors();
    if (SSL_write_ex(tls_, record.data(), record.size(), &written) != 1) return false;
  } else {
    std::array<std::string_view, kMaxGathered> room;
    const std::span<const std::string_view> pieces = unsent.gather(room, *socket_);
    if (unsent.next_is_zero_copy()) written = pages_.send(socket_->descriptor(), pieces);
    ErrorCode error;
    if (written == 0) written = socket_->send(pieces, error);
    if (error) {
      errno = error.value();
      return false;
    }
  }
  unsent.consume(written);
  return true;
}

Task<IoStatus> Stream::write(std::span<const std::string_view> pieces, Duration timeout,
                             std::size_t zero_copy) {
  Socket::Direction& out = socket_->out();
  out.begin();
  IoStatus status = out.interruption();
  for (Unsent unsent(pieces, zero_copy); status == IoStatus::ok && unsent.size() > 0;) {
    if (socket_->should_yield()) {
      co_await loop_.yield();
      status = out.interruption();
    } else if (try_write(unsent)) {
      out.restart_timeout();
    } else if (tls_ != nullptr) {
      status = co_await wait_for_tls(0, Operation::write, timeout);
    } else if (errno == EAGAIN) {
      status = co_await out.wait(tcp::socket::wait_write, timeout);
    } else {
      status = fail_with_errno(errno);
    }
  }
  if (status != IoStatus::ok) tls_open_ = false;
  co_return status;
}

Task<IoStatus> Stream::write(std::string_view bytes, Duration timeout) {
  const std::span<const std::string_view> pieces(&bytes, 1);
  co_return co_await write(pieces, timeout);
}

void Stream::cancel_read() {
  socket_->in().interrupt(IoStatus::cancelled);
}

void Stream::cancel_write() {
  socket_->out().interrupt(IoStatus::cancelled);
}

void Stream::finish_writing() {
  send_close_notify();
  ErrorCode ignored;
  std::ignore = socket_->asio_socket().shutdown(tcp::socket::shutdown_send, ignored);
}

void Stream::reset_on_close() {
  tls_open_ = false;
  ErrorCode ignored;
  std::ignore = socket_->asio_socket().set_option(tcp::socket::linger(true, 0), ignored);
}

void Stream::on_hang_up(std::function<void()> callback) {
  socket_->on_hang_up(std::move(callback));
}

std::size_t Stream::send_room() const {
  std::array<std::uint32_t, SK_MEMINFO_VARS> memory{};
  socklen_t size = sizeof memory;
  if (::getsockopt(socket_->descriptor(), SOL_SOCKET, SO_MEMINFO, memory.data(), &size) != 0)
    return 0;
  const std::uint32_t buffer = memory[SK_MEMINFO_SNDBUF];
  // The kernel charges its own overhead to the buffer too, and allows half of it for that.
  return (buffer - std::min(buffer, memory[SK_MEMINFO_WMEM_QUEUED])) / 2;
}

bool Stream::is_quiet() {
  char byte = 0;
  if (tls_ != nullptr) {
    // Bytes may have arrived since the last read.
    socket_->forget_drained();
    forget_tls_errors();
    const int result = SSL_peek(tls_, &byte, 1);
    return result <= 0 && SSL_get_error(tls_, result) == SSL_ERROR_WANT_READ;
  }
  return ::recv(socket_->descriptor(), &byte, 1, MSG_PEEK) < 0 && errno == EAGAIN;
}

}  // namespace larder::net
