#include "server/net/acceptor.hpp"

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/v6_only.hpp>

#include "base/error.hpp"
#include "base/log.hpp"
#include "server/net/asio_wait.hpp"
#include "server/net/resolve.hpp"

namespace larder::net {
namespace {

constexpr Duration kPauseWhenExhausted = std::chrono::milliseconds(100);

std::string_view cure_for(const ErrorCode& error) {
  if (error == asio::error::address_in_use) return ": stop what is there, or choose another port";
  if (error == asio::error::access_denied) return ": a port below 1024 needs CAP_NET_BIND_SERVICE";
  return "";
}

bool is_exhaustion(const ErrorCode& error) {
  const int code = error.value();
  return code == EMFILE || code == ENFILE || code == ENOBUFS || code == ENOMEM;
}

}  // namespace

struct Acceptor::Socket {
  tcp::acceptor acceptor;

  void close() {
    ErrorCode ignored;
    std::ignore = acceptor.close(ignored);
  }
};

Acceptor::Acceptor(Loop& loop, const HostPort& address)
    : loop_(loop),
      address_(address),
      socket_(std::make_unique<Socket>(Socket{tcp::acceptor(loop.context())})) {
  const Resolved resolved = resolve(address.host);
  if (resolved.addresses.empty()) {
    throw UserError("cannot listen on {}: {}", address.to_string(), resolved.error);
  }
  const tcp::endpoint endpoint = to_endpoint(resolved.addresses.front(), address.port);
  tcp::acceptor& acceptor = socket_->acceptor;
  try {
    acceptor.open(endpoint.protocol());
    acceptor.set_option(tcp::acceptor::reuse_address(true));
    if (endpoint.address().is_v6()) acceptor.set_option(asio::ip::v6_only(true));
    acceptor.bind(endpoint);
    acceptor.listen(INT_MAX);  // The kernel lowers it to net.core.somaxconn.
    acceptor.non_blocking(true);
    address_.port = acceptor.local_endpoint().port();
  } catch (const boost::system::system_error& error) {
    throw UserError("cannot listen on {}: {}{}", address.to_string(), error.code().message(),
                    cure_for(error.code()));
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
  tcp::acceptor& acceptor = socket_->acceptor;
  Deadline on_stop(loop_, [this] { socket_->close(); });
  on_stop.set(Signal::kForever);
  AsioWait pending([&](auto done) { acceptor.async_wait(tcp::acceptor::wait_read, done); });
  bool exhausted = false;
  while (acceptor.is_open()) {
    tcp::endpoint peer;
    auto size = static_cast<socklen_t>(peer.capacity());
    const int socket = ::accept4(acceptor.native_handle(), peer.data(), &size, SOCK_CLOEXEC);
    const ErrorCode error(errno, boost::system::system_category());
    if (socket >= 0) {
      const asio::ip::address address = peer.address();
      on_accepted({socket, address.is_v6(),
                   address.is_v6() ? IpAddress{address.to_v6().to_bytes()}
                                   : IpAddress::from_v4(address.to_v4().to_bytes())});
      co_await loop_.yield();
    } else if (is_exhaustion(error)) {
      if (!std::exchange(exhausted, true)) {
        log::error("cannot accept on {}: {}", address_.to_string(), error.message());
      }
      co_await loop_.sleep(kPauseWhenExhausted);
    } else {
      exhausted = false;
      co_await pending;
    }
  }
}

}  // namespace larder::net
