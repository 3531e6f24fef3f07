#include "server/cluster/cluster_worker.hpp"

#include <absl/cleanup/cleanup.h>

#include "server/cluster/handshake.hpp"
#include "server/cluster/peer_fill.hpp"
#include "server/cluster/rpc_server.hpp"

namespace larder::cluster {

void ClusterWorker::set_view(ViewPtr view) {
  worker_.loop.post([this, view = std::move(view)] {
    const ViewPtr old = std::exchange(view_, view);
    worker_.peer_fills = view ? static_cast<cache::PeerFills*>(this) : nullptr;
    if (!old || accepts_secrets_of(*old)) return;
    for (net::Session* session : sessions_) session->drain();
  });
}

void ClusterWorker::drain() {
  worker_.loop.post([this] {
    draining_ = true;
    for (net::Session* session : sessions_) session->drain();
  });
}

bool ClusterWorker::accepts_secrets_of(const View& view) const {
  return view_ && view_->link->accepted_secrets == view.link->accepted_secrets;
}

net::Task<> ClusterWorker::serve_peer(net::Exchange& exchange, net::Handler& handler,
                                      Duration timeout) {
  ViewPtr view = view_;
  if (!view || exchange.request().version != http::Version::http11) {
    ++cluster_.tally.refused_peers;
    co_return co_await reply_to_peer(exchange, 403);
  }
  net::Stream* const stream =
      co_await accept_handshake(exchange, view->link->self, view->link->accepted_secrets, timeout);
  if (stream == nullptr || !accepts_secrets_of(*view)) {
    ++cluster_.tally.refused_peers;
    co_return;
  }
  if (net::ClientLimits::Permit* const permit = exchange.client().permit) permit->exempt_client();
  // Held for as long as the connection, it would keep an old ring and peers that have left.
  view.reset();
  const auto session = net::make_http1_session(*stream, exchange.client(), handler);
  sessions_.insert(session.get());
  const absl::Cleanup forget = [&] { sessions_.erase(session.get()); };
  if (draining_) session->drain();
  co_await session->run();
}

void ClusterWorker::note_served(const telemetry::RequestReport& report) {
  if (!view_->is_balanced || !report.peer.empty() || !report.object_bytes) return;
  const std::uint64_t hash = ring::key_hash(report.key);
  if (report.outcome > telemetry::Outcome::miss || !view_->owns(hash)) return;
  cluster_.recorder.record(hash, *report.object_bytes, report.time.time_since_epoch());
}

net::Task<std::unique_ptr<cache::PeerFill>> ClusterWorker::ask_former_owner(
    const cache::FetchRequest& fetch) {
  return cluster::ask_former_owner(cluster_, view_, worker_, fetch);
}

}  // namespace larder::cluster
