#include "tests/rig/wire.hpp"

#include <fmt/core.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <random>
#include <stdexcept>

namespace larder::test {
namespace {

int connect_to(const HostPort& address) {
  const addrinfo hints{.ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (::getaddrinfo(address.host.c_str(), std::to_string(address.port).c_str(), &hints, &found)) {
    throw std::runtime_error("not an address: " + address.host);
  }
  const int socket = ::socket(found->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
  const bool connected = ::connect(socket, found->ai_addr, found->ai_addrlen) == 0;
  ::freeaddrinfo(found);
  if (connected) return socket;
  ::close(socket);
  throw std::runtime_error("cannot connect to " + address.to_string());
}

std::string word(const std::string& head, int index) {
  std::size_t start = 0;
  for (; index > 0; --index) start = head.find(' ', start) + 1;
  return head.substr(start, head.find_first_of(" \r", start) - start);
}

}  // namespace

int Message::status() const {
  return head.starts_with("HTTP/") ? std::stoi(word(head, 1)) : 0;
}

std::string Message::method() const {
  return word(head, 0);
}

std::string Message::target() const {
  return word(head, 1);
}

std::string Message::operator[](std::string_view name) const {
  const std::string start = fmt::format("\r\n{}: ", name);
  std::string joined;
  for (const char* at = head.c_str(); (at = ::strcasestr(at, start.c_str())) != nullptr;) {
    at += start.size();
    joined.append(joined.empty() ? "" : ", ").append(at, std::strcspn(at, "\r"));
  }
  return joined;
}

Wire::Wire(const HostPort& to) : Wire(connect_to(to)) {}

Wire::Wire(int socket) : socket_(socket) {
  const timeval patience{.tv_sec = 60};
  const int on = 1;
  ::setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  ::setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
}

Wire::~Wire() {
  if (tls_ != nullptr) SSL_shutdown(tls_);
  SSL_free(tls_);
  ::close(socket_);
}

bool Wire::start_tls(SSL* session) {
  tls_ = session;
  SSL_set_fd(tls_, socket_);
  return SSL_do_handshake(tls_) == 1;
}

bool Wire::send(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t sent = tls_ != nullptr
                             ? SSL_write(tls_, bytes.data(), static_cast<int>(bytes.size()))
                             : ::send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent <= 0) return false;
    bytes.remove_prefix(sent);
  }
  return true;
}

void Wire::ask(std::string_view method, std::string_view target, std::string_view fields) {
  asked_head_ = method == "HEAD";
  const bool has_host = fields.starts_with("Host: ");
  send(fmt::format("{} {} HTTP/1.1\r\n{}{}\r\n", method, target,
                   has_host ? "" : "Host: example.test\r\n", fields));
}

bool Wire::receive() {
  std::array<char, 65536> buffer;
  errno = 0;
  const ssize_t size = tls_ != nullptr ? SSL_read(tls_, buffer.data(), buffer.size())
                                       : ::recv(socket_, buffer.data(), buffer.size(), 0);
  if (size < 0 && errno == EINTR) return receive();
  if (size < 0 && errno == EAGAIN) throw std::runtime_error("nothing came for a minute");
  reset_ = size < 0;
  if (size > 0) unread_.append(buffer.data(), size);
  return size > 0;
}

std::optional<std::string> Wire::take_until(std::string_view ending) {
  while (unread_.find(ending) == std::string::npos) {
    if (!receive()) return std::nullopt;
  }
  return read_raw(unread_.find(ending) + ending.size());
}

std::string Wire::read_raw(std::size_t size) {
  while (unread_.size() < size && receive()) continue;
  std::string bytes = unread_.substr(0, size);
  unread_.erase(0, size);
  return bytes;
}

Message Wire::read_head() {
  Message message{.head = take_until("\r\n\r\n").value_or("")};
  const int status = message.status();
  const std::string length = message["Content-Length"];
  const bool bodiless =
      status != 0 && (asked_head_ || status < 200 || status == 204 || status == 304);
  chunked_ = !bodiless && message["Transfer-Encoding"] == "chunked";
  until_close_ = !bodiless && !chunked_ && length.empty() && status != 0;
  left_ = until_close_ ? SIZE_MAX : bodiless || length.empty() ? 0 : std::stoull(length);
  message.whole = !message.head.empty() && !chunked_ && left_ == 0;
  return message;
}

bool Wire::start_chunk(Message& message) {
  if (!chunked_ || (!message.body.empty() && read_raw(2) != "\r\n")) return false;
  const auto line = take_until("\r\n");
  if (!line) return false;
  left_ = std::stoull(*line, nullptr, 16);
  if (left_ == 0) message.whole = read_raw(2) == "\r\n";
  return left_ > 0;
}

void Wire::read_body(Message& message, std::size_t size) {
  while (!message.whole && message.body.size() < size) {
    if (left_ == 0 && !start_chunk(message)) return;
    if (unread_.empty() && !receive()) {
      message.whole = until_close_ && !reset_;
      return;
    }
    const std::size_t taken = std::min({left_, unread_.size(), size - message.body.size()});
    message.body += read_raw(taken);
    left_ -= taken;
    message.whole = left_ == 0 && !chunked_;
  }
}

Message Wire::read() {
  Message message = read_head();
  read_body(message);
  return message;
}

bool Wire::ends() {
  return unread_.empty() && !receive();
}

void Wire::finish_sending() const {
  ::shutdown(socket_, SHUT_WR);
}

void Wire::hang_up() const {
  ::shutdown(socket_, SHUT_RDWR);
}

std::string content(std::size_t size, std::uint64_t seed) {
  std::string bytes(size + 8, '\0');
  std::mt19937_64 random(seed);
  for (std::size_t at = 0; at < size; at += 8) {
    const std::uint64_t word = random();
    std::memcpy(bytes.data() + at, &word, 8);
  }
  bytes.resize(size);
  return bytes;
}

std::string chunk(std::string_view bytes) {
  return fmt::format("{:x}\r\n", bytes.size()).append(bytes).append("\r\n");
}

}  // namespace larder::test
