#include "tests/rig/origin.hpp"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <unistd.h>

#include <chrono>
#include <stdexcept>

namespace larder::test {

void Call::start(int status, std::string_view fields, std::int64_t length) const {
  wire.send(fmt::format(
      "HTTP/1.1 {} Scripted\r\n{}{}\r\n\r\n", status, fields,
      length < 0 ? "Transfer-Encoding: chunked" : fmt::format("Content-Length: {}", length)));
}

void Call::reply(int status, std::string_view fields, std::string_view body) const {
  const bool sends_body = request.method() != "HEAD";
  {
    const std::lock_guard lock(origin.mutex_);
    origin.bytes_ += sends_body ? body.size() : 0;
  }
  start(status, fields, std::ssize(body));
  if (sends_body) wire.send(body);
}

void Call::serve(std::string_view body, std::string_view etag, std::string_view fields) const {
  const std::string tag = fmt::format("\"{}\"", etag);
  const std::string all = fmt::format("{}ETag: {}\r\nAccept-Ranges: bytes\r\n", fields, tag);
  if (request["If-None-Match"].ends_with(tag)) return reply(304, all, "");
  const std::string range = request["Range"];
  if (range.empty()) return reply(200, all, body);

  const std::size_t first = std::stoull(range.substr(range.find('=') + 1));
  if (first >= body.size()) {
    return reply(416, fmt::format("Content-Range: bytes */{}\r\n", body.size()), "");
  }
  const std::string last = range.substr(range.find('-') + 1);
  const std::string_view part =
      body.substr(first, last.empty() ? SIZE_MAX : std::stoull(last) - first + 1);
  reply(206,
        fmt::format("{}Content-Range: bytes {}-{}/{}\r\n", all, first, first + part.size() - 1,
                    body.size()),
        part);
}

void Call::hold(const std::string& barrier) const {
  std::unique_lock lock(origin.mutex_);
  origin.changed_.wait(lock, [&] { return origin.stopped_ || origin.released_.contains(barrier); });
}

Origin::Origin(Script script, const HostPort& at, MakeTlsSession tls)
    : script_(std::move(script)),
      tls_(std::move(tls)),
      address_(at),
      listener_(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  sockaddr_in address{.sin_family = AF_INET, .sin_port = htons(at.port)};
  ::inet_pton(AF_INET, at.host.c_str(), &address.sin_addr);
  auto* const generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  const int on = 1;
  ::setsockopt(listener_, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  if (::bind(listener_, generic, size) != 0 || ::listen(listener_, SOMAXCONN) != 0 ||
      ::getsockname(listener_, generic, &size) != 0) {
    throw std::runtime_error("cannot listen on " + at.to_string());
  }
  address_.port = ntohs(address.sin_port);
  acceptor_ = std::thread([this] { accept_all(); });
}

Origin::~Origin() {
  stop();
  ::close(listener_);
}

void Origin::stop() {
  if (!acceptor_.joinable()) return;
  ::shutdown(listener_, SHUT_RDWR);
  acceptor_.join();
  {
    const std::lock_guard lock(mutex_);
    stopped_ = true;
    for (const Wire* wire : wires_) wire->hang_up();
  }
  changed_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

void Origin::accept_all() {
  for (int socket = 0; (socket = ::accept4(listener_, nullptr, nullptr, SOCK_CLOEXEC)) >= 0;) {
    const std::lock_guard lock(mutex_);
    threads_.emplace_back([this, socket] { converse(socket); });
  }
}

void Origin::converse(int socket) {
  Wire wire(socket);
  std::unique_lock lock(mutex_);
  if (stopped_) return;
  wires_.insert(&wire);
  lock.unlock();
  for (bool open = !tls_ || wire.start_tls(tls_()); open;) {
    const Message request = wire.read_head();
    if (request.head.empty()) break;
    lock.lock();
    requests_.push_back(request);
    Call call{request, wire, requests_.size(), *this};
    lock.unlock();
    changed_.notify_all();
    script_(call);
    wire.read_body(call.request);
    open = call.request.whole;
  }
  lock.lock();
  wires_.erase(&wire);
}

std::size_t Origin::requests() {
  const std::lock_guard lock(mutex_);
  return requests_.size();
}

std::size_t Origin::connections() {
  const std::lock_guard lock(mutex_);
  return threads_.size();
}

std::size_t Origin::bytes() {
  const std::lock_guard lock(mutex_);
  return bytes_;
}

Message Origin::request(std::size_t number) {
  std::unique_lock lock(mutex_);
  if (!changed_.wait_for(lock, std::chrono::minutes(1),
                         [&] { return requests_.size() >= number; })) {
    throw std::runtime_error(fmt::format("request {} never reached the origin", number));
  }
  return requests_[number - 1];
}

void Origin::release(const std::string& barrier) {
  const std::lock_guard lock(mutex_);
  released_.insert(barrier);
  changed_.notify_all();
}

HostPort dead_address() {
  return Origin(nullptr, {"127.0.0.99", 0}).address();
}

}  // namespace larder::test
