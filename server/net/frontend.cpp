#include "server/net/frontend.hpp"

#include <absl/cleanup/cleanup.h>

#include "server/http/proxy_protocol.hpp"
#include "server/net/http1_writer.hpp"

namespace larder::net {
namespace {

// Puts the address that the proxy names in `client`.
Task<bool> read_proxy_header(Stream& stream, Client& client, Duration timeout) {
  const Duration give_up = stream.loop().clock().monotonic() + timeout;
  std::string bytes;
  for (;;) {
    const http::ProxyHeader header = http::parse_proxy_header(bytes);
    if (header.state != http::ProxyHeader::State::incomplete) {
      client.address = header.source.value_or(client.address);
      co_return header.state == http::ProxyHeader::State::complete;
    }
    const std::size_t known = bytes.size();
    bytes.resize(known + header.need);
    const Duration left = give_up - stream.loop().clock().monotonic();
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
  loop_.post([this] {
    draining_ = true;
    for (Session* session : sessions_) session->drain();
  });
}

Task<> Frontend::serve(Accepted accepted, const config::Listener& listener) {
  const auto tls = settings_.tls;
  ClientLimits::Pass pass(limits_);
  Stream stream(loop_, accepted.socket);
  Client client{accepted.peer, listener.tls, &pass};
  bool admitted = pass.enter(handler_.limits());

  if (admitted && listener.proxy_protocol) {
    bool understood = any_contains(settings_.trusted_proxies, accepted.peer);
    if (understood) {
      understood = co_await read_proxy_header(stream, client, handler_.limits().header_timeout);
    }
    if (!understood) {
      pass.refuse();
      co_return;
    }
  }
  // A proxy's connections carry many clients.
  if (admitted && !any_contains(settings_.trusted_proxies, client.address)) {
    admitted = pass.enter_as(client.address, handler_.limits());
  }
  if (!admitted) {
    // A handshake only to say no would be the very work that the limit is there to avoid.
    if (!pass.refuse() || listener.tls) co_return;
    handler_.on_refused(client, 503);
    co_return co_await refuse_and_close(stream, 503, "There are too many connections.");
  }
  if (listener.tls) {
    const IoStatus status =
        co_await stream.start_tls(tls->new_session(), handler_.limits().header_timeout);
    if (status != IoStatus::ok) co_return;
  }
  co_await converse(stream, client);
}

Task<> Frontend::converse(Stream& stream, const Client& client) {
  const std::unique_ptr<Session> session = stream.protocol() == "h2"
                                               ? make_http2_session(stream, client, handler_)
                                               : make_http1_session(stream, client, handler_);
  sessions_.insert(session.get());
  const absl::Cleanup forget = [&] { sessions_.erase(session.get()); };
  if (draining_) session->drain();
  co_await session->run();
}

}  // namespace larder::net
