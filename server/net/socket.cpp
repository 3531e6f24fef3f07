#include "server/net/socket.hpp"

#include "server/net/loop_context.hpp"

namespace larder::net {

Socket::Direction::Direction(Socket& socket)
    : socket_(socket), deadline_(socket.loop_, [this] {
        interrupt(socket_.loop_.stopping() ? IoStatus::cancelled : IoStatus::timed_out);
      }) {}

// Asio cancels the other direction's wait too, which then tries again.
void Socket::Direction::interrupt(IoStatus why) {
  interruption_ = why;
  ErrorCode ignored;
  if (waiting_) std::ignore = socket_.socket_.cancel(ignored);
}

void Socket::Direction::start_waiting(Duration timeout) {
  waiting_ = true;
  socket_.calls_since_wait_ = 0;
  if (std::exchange(has_waited_, true)) {
    deadline_.set_again();
  } else {
    deadline_.set(timeout);
  }
}

IoStatus Socket::Direction::stop_waiting() {
  waiting_ = false;
  deadline_.clear();
  return interruption_;
}

Task<IoStatus> Socket::Direction::wait(tcp::socket::wait_type event, Duration timeout) {
  if (interruption_ != IoStatus::ok) co_return interruption_;
  start_waiting(timeout);
  if (event == tcp::socket::wait_read) {
    EdgeSocket::ReadEdge edge(socket_.loop_, socket_.socket_);
    const bool readable = co_await edge;
    if (readable) socket_.drained_ = false;
  } else {
    AsioOperation writable(socket_.loop_, [&](const ResumeTask& resume) {
      socket_.socket_.async_wait(event, resume);
    });
    co_await writable;
  }
  co_return stop_waiting();
}

Socket::Socket(Loop& loop) : loop_(loop), socket_(loop.context().io) {}

void Socket::adopt(int descriptor) {
  // Linux notifies the epoll set that was joined last first. That should be Asio's, so that a close
  // usually reaches a waiting reader directly, and not through a cancellation.
  ErrorCode error = loop_.context().hang_ups.add(descriptor, monitor_callback_);
  // Asio uses the protocol only in calls that are not made here, so v4() serves for IPv6 too.
  if (!error) std::ignore = socket_.assign(tcp::v4(), descriptor, error);
  if (error) {
    loop_.context().hang_ups.remove(descriptor);
    ::close(descriptor);
  } else if (set_options()) {
    close();
  }
}

Task<IoStatus> Socket::connect(tcp::endpoint to, Duration timeout, ErrorCode& error) {
  out_.begin();
  if (out_.interruption() != IoStatus::ok) co_return out_.interruption();
  close();
  error = open_socket(socket_, to.protocol());
  if (error) co_return IoStatus::failed;
  AsioOperation connected(loop_,
                          [&](const ResumeTask& resume) { socket_.async_connect(to, resume); });
  out_.start_waiting(timeout);
  error = co_await connected;
  if (out_.stop_waiting() != IoStatus::ok) co_return out_.interruption();
  if (!error) error = set_options();
  if (!error) error = loop_.context().hang_ups.add(descriptor(), monitor_callback_);
  co_return error ? IoStatus::failed : IoStatus::ok;
}

ErrorCode Socket::set_options() {
  ErrorCode error;
  // A socket works without this option, so its error is dropped.
  std::ignore = socket_.set_option(tcp::no_delay(true), error);
  std::ignore = socket_.non_blocking(true, error);
  return error;
}

// Asio's destructor would turn SO_LINGER off, and so undo Stream::reset_on_close().
void Socket::close() {
  if (!socket_.is_open()) return;
  loop_.context().hang_ups.remove(socket_.native_handle());
  ErrorCode ignored;
  std::ignore = socket_.close(ignored);
}

void Socket::on_hang_up(std::function<void()> callback) {
  on_hang_up_ = std::move(callback);
  if (hung_up_ && on_hang_up_) on_hang_up_();
}

// A close that arrives with the last bytes has no edge of its own, so the reader is woken here.
void Socket::handle_hang_up() {
  hung_up_ = true;
  drained_ = false;
  in_.interrupt(in_.interruption());
  if (on_hang_up_) on_hang_up_();
}

std::size_t Socket::receive(std::span<char> into, ErrorCode& error) {
  if (drained_) {
    error = asio::error::would_block;
    return 0;
  }
  const std::size_t size = socket_.receive(asio::buffer(into.data(), into.size()), 0, error);
  drained_ = error ? error == asio::error::would_block : size < into.size() && !hung_up_;
  return size;
}

std::size_t Socket::send(std::span<const std::string_view> pieces, ErrorCode& error) {
  const int flags = more_ ? MSG_MORE : 0;
  if (pieces.size() == 1) return socket_.send(asio::buffer(pieces.front()), flags, error);
  std::array<asio::const_buffer, kMaxGathered> buffers;
  for (std::size_t i = 0; i < pieces.size(); ++i) buffers.at(i) = asio::buffer(pieces[i]);
  return socket_.send(std::span(buffers).first(pieces.size()), flags, error);
}

}  // namespace larder::net
