#include "server/net/acceptor.hpp"

#include <algorithm>
#include <array>
#include <boost/asio/ip/v6_only.hpp>
#include <climits>
#include <system_error>

#include "base/error.hpp"
#include "base/log.hpp"
#include "server/net/loop_context.hpp"
#include "server/net/resolve.hpp"

namespace larder::net {
namespace {

constexpr Duration kPauseWhenFailing = std::chrono::milliseconds(100);
constexpr Duration kPauseForDescriptors = std::chrono::milliseconds(10);

std::string_view advice_for(int error) {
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

}  // namespace

struct Acceptor::ListenSocket : asio::basic_socket_acceptor<tcp, Executor> {
  using basic_socket_acceptor::basic_socket_acceptor;

  // Returns the port that was bound. Throws boost::system::system_error.
  std::uint16_t listen_on(const tcp::endpoint& endpoint) {
    if (const ErrorCode error = open_socket(*this, endpoint.protocol())) {
      throw boost::system::system_error(error);
    }
    set_option(reuse_address(true));
    if (endpoint.address().is_v6()) set_option(asio::ip::v6_only(true));
    bind(endpoint);
    listen(INT_MAX);  // The kernel lowers the backlog to net.core.somaxconn.
    return local_endpoint().port();
  }
};

Acceptor::Acceptor(Loop& loop, const HostPort& address)
    : loop_(loop), address_(address), socket_(std::make_unique<ListenSocket>(loop.context().io)) {
  const Resolved resolved = resolve(address.host);
  if (resolved.addresses.empty()) {
    throw UserError("cannot listen on {}: {}", address.to_string(), resolved.error);
  }
  try {
    address_.port = socket_->listen_on(to_endpoint(resolved.addresses.front(), address.port));
  } catch (const boost::system::system_error& error) {
    throw UserError("cannot listen on {}: {}{}", address.to_string(), error.code().message(),
                    advice_for(error.code().value()));
  }
}

Acceptor::~Acceptor() = default;

void Acceptor::start(std::function<void(const Accepted&)> on_accepted) {
  loop_.post([this, on_accepted = std::move(on_accepted)] { loop_.spawn(run(on_accepted)); });
}

void Acceptor::close() {
  loop_.post([this] { socket_->close(); });
}

Task<> Acceptor::run(std::function<void(const Accepted&)> on_accepted) {
  // Every deadline expires when the loop stops.
  Deadline on_stop(loop_, [this] { socket_->close(); });
  on_stop.set(Signal::kForever);
  AsioOperation readable(loop_, [this](const ResumeTask& resume) {
    socket_->async_wait(ListenSocket::wait_read, resume);
  });
  bool failing = false;
  bool took_reserved = false;
  while (socket_->is_open() && !loop_.stopping()) {
    if (took_reserved && !budget_->has_room()) {
      co_await loop_.sleep(kPauseForDescriptors);
      continue;
    }
    // Asio's accept would not set close-on-exec, and would tie the socket to this loop.
    tcp::endpoint peer;
    auto size = static_cast<socklen_t>(peer.capacity());
    const int socket =
        ::accept4(socket_->native_handle(), peer.data(), &size, SOCK_CLOEXEC | SOCK_NONBLOCK);
    const int error = errno;
    took_reserved = budget_ && budget_->is_reserved(socket);
    if (socket >= 0) {
      on_accepted({socket, address_of(peer)});
      co_await loop_.yield();
    } else if (concerns_one_connection(error)) {
      co_await loop_.yield();
    } else if (error == EAGAIN) {
      failing = false;
      co_await readable;
    } else {
      if (!std::exchange(failing, true)) {
        log::error("cannot accept on {}: {}", address_.to_string(),
                   std::system_category().message(error));
      }
      co_await loop_.sleep(kPauseWhenFailing);
    }
  }
  socket_->close();
}

}  // namespace larder::net
