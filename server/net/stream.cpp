#include "server/net/stream.hpp"

#include <linux/sock_diag.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include <array>
#include <system_error>

#include "server/net/socket_address.hpp"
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
  Unsent(std::span<const std::string_view> pieces, std::size_t lent)
      : pieces_(pieces), lent_(lent) {
    for (const std::string_view piece : pieces) size_ += piece.size();
    consume(0);
  }

  std::size_t size() const { return size_; }
  bool next_is_lent() const { return pieces_.size() <= lent_; }

  void consume(std::size_t bytes) {
    size_ -= bytes;
    offset_ += bytes;
    while (!pieces_.empty() && offset_ >= pieces_.front().size()) {
      offset_ -= pieces_.front().size();
      pieces_ = pieces_.subspan(1);
    }
  }

  // Those before the lent pieces, or else the lent ones. Tells `socket` whether more will follow.
  std::span<iovec> gather(std::span<iovec> into, Socket& socket) const {
    into = into.first(std::min(into.size(), pieces_.size() - (next_is_lent() ? 0 : lent_)));
    std::size_t size = 0;
    for (std::size_t i = 0; i < into.size(); ++i) {
      const std::string_view piece = at(i);
      into[i] = {const_cast<char*>(piece.data()), piece.size()};
      size += piece.size();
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
  std::size_t lent_;
  std::size_t offset_ = 0;
  std::size_t size_ = 0;
};

Stream::Stream(Loop& loop) : loop_(loop), socket_(loop) {}

// If the loop cannot watch it, it is closed, and the first read fails.
Stream::Stream(Loop& loop, int socket) : Stream(loop) {
  socket_.adopt(socket);
  socket_.turn_on(IPPROTO_TCP, TCP_NODELAY);
  if (!socket_.watch()) socket_.close();
}

Stream::~Stream() {
  say_goodbye();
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

void Stream::say_goodbye() {
  if (std::exchange(tls_open_, false)) SSL_shutdown(tls_);
}

Task<IoStatus> Stream::connect(IpAddress address, std::uint16_t port, Duration timeout) {
  Socket::Direction& out = socket_.out();
  out.begin();
  if (out.interruption() != IoStatus::ok) co_return out.interruption();
  SocketAddress to = SocketAddress::of(address, port);
  const int descriptor = ::socket(to.family(), SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  if (!socket_.adopt(descriptor)) co_return fail_with_errno(errno);
  socket_.turn_on(IPPROTO_TCP, TCP_NODELAY);
  const bool connecting = ::connect(descriptor, to.raw(), to.size) == 0 || errno == EINPROGRESS;
  if (!connecting || !socket_.watch()) co_return fail_with_errno(errno);

  out.found_dry();
  const IoStatus status = co_await out.wait(timeout);
  if (status != IoStatus::ok) co_return status;
  int error = 0;
  socklen_t size = sizeof error;
  if (::getsockopt(descriptor, SOL_SOCKET, SO_ERROR, &error, &size) != 0) error = errno;
  if (error != 0) co_return fail_with_errno(error);
  co_return IoStatus::ok;
}

// After an OpenSSL call that gave `result` and so made no progress.
Task<IoStatus> Stream::wait_for_tls(int result, Socket::Direction& direction, Duration timeout) {
  const int system_error = errno;
  switch (SSL_get_error(tls_, result)) {
    case SSL_ERROR_WANT_READ:
      co_return co_await direction.wait(timeout, &direction != &socket_.in());
    case SSL_ERROR_WANT_WRITE:
      co_return co_await direction.wait(timeout, &direction != &socket_.out());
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
  if (session == nullptr || !carry_tls(socket_, session)) co_return fail(tls_error(nullptr));
  socket_.in().begin();
  for (;;) {
    forget_tls_errors();
    const int result = SSL_do_handshake(session);
    if (result == 1) break;
    const IoStatus status = co_await wait_for_tls(result, socket_.in(), timeout);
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
  return !socket_.in().ready() && (tls_ == nullptr || SSL_has_pending(tls_) == 0);
}

Task<IoStatus> Stream::await_bytes(Duration timeout) {
  Socket::Direction& in = socket_.in();
  in.begin();
  if (has_nothing_to_read()) co_await in.wait(timeout);
  co_return in.interruption();
}

Task<ReadResult> Stream::read_some(std::span<char> into, Duration timeout) {
  Socket::Direction& in = socket_.in();
  in.begin();
  if (has_nothing_to_read()) {
    co_await in.wait(timeout);
  } else if (socket_.owes_a_turn()) {
    co_await loop_.yield();
  }
  ReadResult result{in.interruption()};
  while (result.status == IoStatus::ok) {
    if (tls_ != nullptr) {
      forget_tls_errors();
      if (SSL_read_ex(tls_, into.data(), into.size(), &result.size) == 1) break;
      result.status = co_await wait_for_tls(0, in, timeout);
      continue;
    }
    const ssize_t size = socket_.receive(into);
    if (size > 0) co_return ReadResult{IoStatus::ok, static_cast<std::size_t>(size)};
    if (size == 0) co_return ReadResult{IoStatus::closed};
    if (errno != EAGAIN) co_return ReadResult{fail_with_errno(errno)};
    result.status = co_await in.wait(timeout);
  }
  co_return result;
}

bool Stream::try_write(Unsent& unsent) {
  std::size_t written = 0;
  if (tls_ != nullptr) {
    const std::string_view record = unsent.record();
    socket_.expect_more(record.size() < unsent.size());
    forget_tls_errors();
    if (SSL_write_ex(tls_, record.data(), record.size(), &written) != 1) return false;
  } else {
    std::array<iovec, 24> room;
    const std::span<iovec> pieces = unsent.gather(room, socket_);
    if (unsent.next_is_lent()) written = pages_.send(socket_.descriptor(), pieces);
    if (written == 0) {
      const ssize_t sent = socket_.send(pieces);
      if (sent < 0) return false;
      written = static_cast<std::size_t>(sent);
    }
  }
  unsent.consume(written);
  return true;
}

Task<IoStatus> Stream::write(std::span<const std::string_view> pieces, Duration timeout,
                             std::size_t lent) {
  Socket::Direction& out = socket_.out();
  out.begin();
  IoStatus status = out.interruption();
  for (Unsent unsent(pieces, lent); status == IoStatus::ok && unsent.size() > 0;) {
    if (socket_.owes_a_turn()) {
      co_await loop_.yield();
      status = out.interruption();
    } else if (try_write(unsent)) {
      out.made_progress();
    } else if (tls_ != nullptr) {
      status = co_await wait_for_tls(0, out, timeout);
    } else if (errno == EAGAIN) {
      status = co_await out.wait(timeout);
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
  socket_.in().interrupt(IoStatus::cancelled);
}

void Stream::cancel_write() {
  socket_.out().interrupt(IoStatus::cancelled);
}

void Stream::finish_writing() {
  say_goodbye();
  ::shutdown(socket_.descriptor(), SHUT_WR);
}

void Stream::reset_on_close() {
  tls_open_ = false;
  const ::linger at_once{.l_onoff = 1, .l_linger = 0};
  ::setsockopt(socket_.descriptor(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

std::size_t Stream::send_room() const {
  std::array<std::uint32_t, SK_MEMINFO_VARS> memory{};
  socklen_t size = sizeof memory;
  if (::getsockopt(socket_.descriptor(), SOL_SOCKET, SO_MEMINFO, memory.data(), &size) != 0)
    return 0;
  const std::uint32_t buffer = memory[SK_MEMINFO_SNDBUF];
  // The kernel charges its own overhead to the buffer too, and allows half of it for that.
  return (buffer - std::min(buffer, memory[SK_MEMINFO_WMEM_QUEUED])) / 2;
}

bool Stream::is_quiet() {
  char byte = 0;
  if (tls_ != nullptr) {
    // The loop's news may be a few milliseconds old.
    socket_.in().doubt_dryness();
    forget_tls_errors();
    const int result = SSL_peek(tls_, &byte, 1);
    return result <= 0 && SSL_get_error(tls_, result) == SSL_ERROR_WANT_READ;
  }
  return ::recv(socket_.descriptor(), &byte, 1, MSG_PEEK) < 0 && errno == EAGAIN;
}

}  // namespace larder::net
