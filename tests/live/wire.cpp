#include "tests/live/wire.hpp"

#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <system_error>

namespace larder::test {
namespace {

sockaddr_in loopback(std::uint16_t port) {
  return {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

int checked(int result) {
  if (result < 0) throw std::system_error(errno, std::generic_category());
  return result;
}

bool receive_more(int socket, std::string& into) {
  std::array<char, 16384> buffer;
  const ssize_t count = ::recv(socket, buffer.data(), buffer.size(), 0);
  if (count > 0) into.append(buffer.data(), count);
  return count > 0;
}

}  // namespace

std::string converse(std::uint16_t port, std::string_view bytes) {
  const int socket = checked(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const sockaddr_in address = loopback(port);
  checked(::connect(socket, reinterpret_cast<const sockaddr*>(&address), sizeof address));
  ::send(socket, bytes.data(), bytes.size(), MSG_NOSIGNAL);
  std::string received;
  while (receive_more(socket, received)) continue;
  ::close(socket);
  return received;
}

ScriptedServer::ScriptedServer(Script script)
    : script_(std::move(script)),
      listener_(checked(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0))) {
  sockaddr_in address = loopback(0);
  socklen_t length = sizeof address;
  checked(::bind(listener_, reinterpret_cast<const sockaddr*>(&address), length));
  checked(::getsockname(listener_, reinterpret_cast<sockaddr*>(&address), &length));
  port_ = ntohs(address.sin_port);
  if (!script_) return;
  checked(::listen(listener_, SOMAXCONN));
  thread_ = std::thread([this] {
    while (true) {
      const int connection = ::accept4(listener_, nullptr, nullptr, SOCK_CLOEXEC);
      if (connection < 0) return;
      serve(connection);
      ::close(connection);
    }
  });
}

ScriptedServer::~ScriptedServer() {
  ::shutdown(listener_, SHUT_RDWR);
  if (thread_.joinable()) thread_.join();
  ::close(listener_);
}

void ScriptedServer::serve(int connection) const {
  for (std::string request; receive_more(connection, request);) {
    if (request.find("\r\n\r\n") == std::string::npos) continue;
    const Reply reply = script_(request);
    request.clear();
    ::send(connection, reply.bytes.data(), reply.bytes.size(), MSG_NOSIGNAL);
    if (reply.then_close) return;
  }
}

}  // namespace larder::test
