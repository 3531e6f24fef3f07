#include "server/net/frontend.hpp"

#include <absl/cleanup/cleanup.h>

#include "server/http/proxy_protocol.hpp"
#include "server/net/http1_writer.hpp"

namespace larder::net {
namespace {

// Among this many connections, the one that has been idle longest is closed.
constexpr std::size_t kSearchedForIdle = 1024;

// Puts the address that the proxy names in `client`.
Task<bool> read_proxy_header(Stream& stream, Client& client, Duration timeout) {
  const Duration deadline = stream.loop().clock().monotonic() + timeout;
  std::string bytes;
  for (;;) {
    const http::ProxyHeader header = http::parse_proxy_header(bytes);
    if (header.state != http::ProxyHeader::State::incomplete) {
      client.address = header.source.value_or(client.address);
      co_return header.state == http::ProxyHeader::State::complete;
    }
    const std::size_t known = bytes.size();
    bytes.resize(known + header.need);
    const Duration left = deadline - stream.loop().clock().monotonic();
    const ReadResult read = co_await stream.read_some(std::span(bytes).subspan(known), left);
    if (read.status != IoStatus::ok) co_return false;
    bytes.resize(known + read.size);
  }
}

}  // namespace

void Frontend::configure(Settings settings) {
  loop_.post([this, settings = std::move(settings)] { settings_ = settings; });
}

void Frontend::adopt(const Accepted& accepted, const config::Listener& listener) {
  loop_.post([this, accepted, &listener] { loop_.spawn(serve(accepted, listener)); });
}

void Frontend::drain() {
  const auto drain_all = [this] {
    draining_ = true;
    for (const Connection& connection : connections_) {
      if (connection.session != nullptr) connection.session->drain();
    }
  };
  // The second post runs after the sockets have been polled, so that a connection whose request has
  // already arrived is not closed as idle.
  loop_.post([this, drain_all] { loop_.post(drain_all); });
}

std::optional<Duration> Frontend::Connection::idle_since() const {
  if (closing) return std::nullopt;
  return session != nullptr ? session->idle_since() : accepted_at;
}

bool Frontend::close_idle_connection() {
  Connection* idlest = nullptr;
  Duration earliest = Duration::max();
  for (std::size_t left = std::min(connections_.size(), kSearchedForIdle); left > 0; --left) {
    Connection& connection = connections_.front();
    // The next search goes on where this one ends.
    connections_.splice(connections_.end(), connections_, connections_.begin());
    if (const auto since = connection.idle_since(); since && *since < earliest) {
      earliest = *since;
      idlest = &connection;
    }
  }
  if (idlest == nullptr) return false;
  idlest->closing = true;
  if (idlest->session != nullptr) {
    idlest->session->close_idle();
  } else {
    idlest->stream.cancel_read();
  }
  return true;
}

bool Frontend::make_room_for(const Accepted& accepted) {
  if (!settings_.descriptors) return true;
  const DescriptorBudget& budget = *settings_.descriptors;
  const bool is_one_too_many = limits_.open_connections() > budget.client_connections();
  if (!is_one_too_many && !budget.is_reserved(accepted.socket)) return true;
  const bool has_room = close_idle_connection() || !is_one_too_many;
  shortage_log_.warning(
      loop_.clock().monotonic(),
      fmt::format("short of file descriptors at the limit of {}: {}", budget.limit(),
                  has_room ? "closing idle clients" : "refusing new clients"));
  return has_room;
}

Task<> Frontend::serve(Accepted accepted, const config::Listener& listener) {
  const auto tls = settings_.tls;
  ClientLimits::Permit permit(limits_);
  Stream stream(loop_, accepted.socket);
  Client client{accepted.peer, listener.tls, &permit};
  bool admitted = permit.enter(handler_.limits()) && make_room_for(accepted);
  const auto connection =
      connections_.insert(connections_.end(), {stream, loop_.clock().monotonic()});
  const absl::Cleanup forget = [&] { connections_.erase(connection); };

  if (admitted && listener.proxy_protocol) {
    bool understood = any_contains(settings_.trusted_proxies, accepted.peer);
    if (understood) {
      understood = co_await read_proxy_header(stream, client, handler_.limits().header_timeout);
    }
    if (!understood) {
      permit.refuse();
      co_return;
    }
  }
  // A trusted proxy carries many clients, so the limit for one client does not apply to it.
  if (admitted && !any_contains(settings_.trusted_proxies, client.address)) {
    admitted = permit.enter_as(client.address, handler_.limits());
  }
  if (!admitted) {
    connection->closing = true;
    // A TLS client gets no 503, because the handshake is the work that the limit should save.
    if (!permit.refuse() || listener.tls) co_return;
    handler_.on_refused(client, 503);
    co_return co_await refuse_and_close(stream, 503, "There are too many connections.");
  }
  if (listener.tls) {
    const IoStatus status =
        co_await stream.start_tls(tls->new_session(), handler_.limits().header_timeout);
    if (status != IoStatus::ok) co_return;
  }
  co_await run_session(*connection, client);
}

Task<> Frontend::run_session(Connection& connection, const Client& client) {
  Stream& stream = connection.stream;
  const std::unique_ptr<Session> session = stream.protocol() == "h2"
                                               ? make_http2_session(stream, client, handler_)
                                               : make_http1_session(stream, client, handler_);
  connection.session = session.get();
  const absl::Cleanup forget = [&] { connection.session = nullptr; };
  if (draining_) session->drain();
  co_await session->run();
}

}  // namespace larder::net
