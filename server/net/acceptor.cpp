#include "server/net/acceptor.hpp"

#include <algorithm>
#include <array>
#include <climits>
#include <system_error>

#include "base/error.hpp"
#include "base/log.hpp"
#include "server/net/resolve.hpp"
#include "server/net/socket_address.hpp"

namespace larder::net {
namespace {

constexpr Duration kPauseWhenFailing = std::chrono::milliseconds(100);
constexpr Duration kPauseWhenShort = std::chrono::milliseconds(10);
constexpr int kSocketFlags = SOCK_CLOEXEC | SOCK_NONBLOCK;

std::string_view cure_for(int error) {
  if (error == EADDRINUSE) return ": stop what is there, or choose another port";
  if (error == EACCES) return ": a port below 1024 needs CAP_NET_BIND_SERVICE";
  return "";
}

// The errors that accept(2) lists as those of the new connection.
bool concerns_one_connection(int error) {
  constexpr std::array kErrors{ECONNABORTED, EPROTO,       ENETDOWN,   ENOPROTOOPT, EHOSTDOWN,
                               ENONET,       EHOSTUNREACH, EOPNOTSUPP, ENETUNREACH};
  return std::ranges::count(kErrors, error) > 0;
}

// Leaves the port that was bound in `at`. False, with errno set, on failure.
bool listen_on(Socket& socket, SocketAddress& at) {
  const int descriptor = ::socket(at.family(), SOCK_STREAM | kSocketFlags, 0);
  if (!socket.adopt(descriptor)) return false;
  socket.turn_on(SOL_SOCKET, SO_REUSEADDR);
  if (at.family() == AF_INET6) socket.turn_on(IPPROTO_IPV6, IPV6_V6ONLY);
  // The kernel lowers the backlog to net.core.somaxconn.
  return ::bind(descriptor, at.raw(), at.size) == 0 && ::listen(descriptor, INT_MAX) == 0 &&
         ::getsockname(descriptor, at.raw(), &at.size) == 0 && socket.watch();
}

}  // namespace

Acceptor::Acceptor(Loop& loop, const HostPort& address)
    : loop_(loop), address_(address), socket_(loop) {
  const Resolved resolved = resolve(address.host);
  if (resolved.addresses.empty()) {
    throw UserError("cannot listen on {}: {}", address.to_string(), resolved.error);
  }
  SocketAddress at = SocketAddress::of(resolved.addresses.front(), address.port);
  if (!listen_on(socket_, at)) {
    const int error = errno;
    throw UserError("cannot listen on {}: {}{}", address.to_string(),
                    std::system_category().message(error), cure_for(error));
  }
  address_.port = at.port();
}

void Acceptor::start(std::function<void(const Accepted&)> on_accepted) {
  loop_.post([this, on_accepted = std::move(on_accepted)] { loop_.spawn(run(on_accepted)); });
}

void Acceptor::close() {
  loop_.post([this] {
    socket_.close();
    socket_.in().interrupt(IoStatus::cancelled);
  });
}

Task<> Acceptor::run(std::function<void(const Accepted&)> on_accepted) {
  bool failing = false;
  bool took_reserved = false;
  while (socket_.descriptor() >= 0 && !loop_.stopping()) {
    if (took_reserved && !budget_->has_room()) {
      co_await loop_.sleep(kPauseWhenShort);
      continue;
    }
    SocketAddress peer;
    const int socket = ::accept4(socket_.descriptor(), peer.raw(), &peer.size, kSocketFlags);
    const int error = errno;
    took_reserved = budget_ && budget_->is_reserved(socket);
    if (socket >= 0) {
      on_accepted({socket, peer.address()});
      co_await loop_.yield();
    } else if (concerns_one_connection(error)) {
      co_await loop_.yield();
    } else if (error == EAGAIN) {
      failing = false;
      socket_.in().found_dry();
      socket_.in().begin();
      co_await socket_.in().wait(Signal::kForever);
    } else {
      if (!std::exchange(failing, true)) {
        log::error("cannot accept on {}: {}", address_.to_string(),
                   std::system_category().message(error));
      }
      co_await loop_.sleep(kPauseWhenFailing);
    }
  }
  socket_.close();
}

}  // namespace larder::net
