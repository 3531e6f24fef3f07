#include "server/net/socket.hpp"

#include <sys/socket.h>

#include <cerrno>

namespace larder::net {

Socket::Direction::Direction(Socket& socket, Readiness::Side& side)
    : socket_(socket), side_(side), deadline_(socket.loop_, [this] {
        interrupt(socket_.loop_.stopping() ? IoStatus::cancelled : IoStatus::timed_out);
      }) {}

void Socket::Direction::interrupt(IoStatus why) {
  interruption_ = why;
  socket_.loop_.wake(side_.waiter);
}

Task<IoStatus> Socket::Direction::wait(Duration timeout, bool crossed) {
  if (interruption_ != IoStatus::ok || (side_.ready && !crossed)) co_return interruption_;
  side_.crossed = crossed;
  socket_.calls_since_wait_ = 0;
  if (std::exchange(has_waited_, true)) {
    deadline_.set_again();
  } else {
    deadline_.set(timeout);
  }
  const Park park{{}, side_.waiter};
  co_await park;
  deadline_.clear();
  co_return interruption_;
}

bool Socket::adopt(int descriptor) {
  if (descriptor < 0) return false;
  close();
  descriptor_.reset(descriptor);
  return true;
}

void Socket::close() {
  // Closing alone would leave it watched for as long as a forked child held a copy.
  if (descriptor_) loop_.unwatch(descriptor_.get());
  descriptor_.reset();
}

void Socket::turn_on(int level, int option) const {
  const int on = 1;
  ::setsockopt(descriptor(), level, option, &on, sizeof on);
}

void Socket::on_hang_up(std::function<void()> callback) {
  readiness_.on_hang_up = std::move(callback);
  if (readiness_.hung_up && readiness_.on_hang_up) readiness_.on_hang_up();
}

ssize_t Socket::receive(std::span<char> into) {
  if (!in_.ready()) {
    errno = EAGAIN;
    return -1;
  }
  const ssize_t size = ::recv(descriptor(), into.data(), into.size(), 0);
  const bool is_short = size > 0 && static_cast<std::size_t>(size) < into.size();
  if (size < 0 ? errno == EAGAIN : is_short && !readiness_.marked) in_.found_dry();
  return size;
}

ssize_t Socket::send(std::span<iovec> pieces) {
  const msghdr message{.msg_iov = pieces.data(), .msg_iovlen = pieces.size()};
  const ssize_t size = ::sendmsg(descriptor(), &message, MSG_NOSIGNAL | (more_ ? MSG_MORE : 0));
  if (size < 0 && errno == EAGAIN) out_.found_dry();
  return size;
}

}  // namespace larder::net
