#include "server/cluster/branch.hpp"

#include <absl/cleanup/cleanup.h>

#include "server/cluster/dispatch.hpp"
#include "server/cluster/handover.hpp"
#include "server/cluster/handshake.hpp"
#include "server/cluster/purges.hpp"

namespace larder::cluster {

void Branch::set_view(ViewPtr view) {
  loop_.post([this, view = std::move(view)] {
    const ViewPtr old = std::exchange(view_, view);
    proxy_.worker().peers = view ? static_cast<cache::Peers*>(this) : nullptr;
    if (!old || accepts_secrets_of(*old)) return;
    for (net::Session* session : sessions_) session->drain();
  });
}

void Branch::drain() {
  loop_.post([this] {
    draining_ = true;
    for (net::Session* session : sessions_) session->drain();
  });
}

bool Branch::accepts_secrets_of(const View& view) const {
  return view_ && view_->link->accepted_secrets == view.link->accepted_secrets;
}

net::Task<> Branch::handle(net::Exchange& exchange) {
  return is_handshake(exchange.request()) ? admit(exchange) : proxy_.handle(exchange);
}

net::Task<> Branch::admit(net::Exchange& exchange) {
  ViewPtr view = view_;
  if (!view || exchange.request().version != http::Version::http11) {
    ++cluster_.tally.refused_peers;
    exchange.start_response({.status = 403, .content_length = 0});
    co_await exchange.send("", true);
    co_return;
  }
  net::Stream* const stream = co_await accept_handshake(
      exchange, view->link->self, view->link->accepted_secrets, limits().header_timeout);
  if (stream == nullptr || !accepts_secrets_of(*view)) {
    ++cluster_.tally.refused_peers;
    co_return;
  }
  if (net::ClientLimits::Permit* const permit = exchange.client().permit) permit->exempt_client();
  view.reset();  // Or a connection would keep an old ring, and peers that have left.
  const auto session = net::make_http1_session(*stream, exchange.client(), reception_);
  sessions_.insert(session.get());
  const absl::Cleanup forget = [&] { sessions_.erase(session.get()); };
  if (draining_) session->drain();
  co_await session->run();
}

bool Branch::is_ours(const cache::Visit& visit) const {
  return view_->owns(ring::key_hash(visit.key)) && view_->may_use_store();
}

net::Task<bool> Branch::dispatch(cache::Visit& visit) {
  return cluster::dispatch(cluster_, view_, visit);
}

void Branch::note_served(const cache::Visit& visit) {
  const telemetry::RequestReport& report = visit.report;
  if (!view_->is_balanced || !report.peer.empty() || !report.object_bytes) return;
  const bool may_be_stored = visit.status.forward == http::Forward::none || report.reason.empty() ||
                             report.reason == "policy";
  if (report.outcome > telemetry::Outcome::miss || !may_be_stored) return;
  const std::uint64_t hash = ring::key_hash(visit.key);
  if (!view_->owns(hash)) return;
  cluster_.recorder.record(hash, *report.object_bytes, report.time.time_since_epoch());
}

net::Task<std::unique_ptr<cache::Loan>> Branch::borrow(const cache::Order& order) {
  return cluster::borrow(cluster_, view_, proxy_.worker(), order);
}

net::Task<cache::PurgeResult> Branch::purge(cache::Purge purge) {
  return purge_everywhere(proxy_.worker().pool, cluster_, view_, std::move(purge));
}

net::Task<> Branch::invalidate(std::string key, std::vector<cache::Purge> purges) {
  return invalidate_everywhere(proxy_.worker().pool, cluster_, view_, std::move(key),
                               std::move(purges));
}

}  // namespace larder::cluster
