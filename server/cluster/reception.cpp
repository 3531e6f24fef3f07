#include "server/cluster/reception.hpp"

#include "server/cache/serve.hpp"
#include "server/cluster/handover.hpp"
#include "server/cluster/purges.hpp"
#include "server/cluster/splice.hpp"

namespace larder::cluster {
namespace {

using net::Task;

// A peer's request, made to look as it did when the client sent it.
class Guest final : public Answering {
 public:
  Guest(ClusterState& cluster, net::Exchange& wire, http::Request request,
        const PeerRequestInfo& asking)
      : cluster_(cluster),
        wire_(wire),
        request_(std::move(request)),
        client_(asking.client),
        watchdog_(wire.loop(), [this] { note_if_stuck(); }) {}
  ~Guest() override { note_not_stuck(); }

  // `visit` must be of this exchange.
  void attend(const cache::Visit& visit, Duration store_patience) {
    visit_ = &visit;
    watchdog_.set(store_patience);
  }

  const http::Request& request() const override { return request_; }
  const net::Client& client() const override { return client_; }
  net::Loop& loop() const override { return wire_.loop(); }
  Task<bool> send_interim(const net::ResponseHead& head) override {
    return wire_.send_interim(head);
  }

  void start_response(const net::ResponseHead& head) override {
    note_not_stuck();
    const http::Fields account = write_response_info(take_stock(), loop().clock().now());
    wire_.start_response({head.status, head.reason, account, head.fields, head.content_length});
  }

  Task<bool> send(std::span<const std::string_view> pieces, bool last) override {
    return wire_.send(pieces, last);
  }
  std::size_t send_room() const override { return wire_.send_room(); }
  void on_client_left(const std::function<void()>& callback) override {
    wire_.on_client_left(callback);
  }
  bool takes_pages() const override { return wire_.takes_pages(); }
  Task<bool> send_pages(std::span<const std::string_view> pieces, bool last) override {
    return wire_.send_pages(pieces, last);
  }

 private:
  PeerResponseInfo take_stock() const {
    const telemetry::RequestReport& report = visit_->report;
    const bool personal =
        visit_->status.forward == http::Forward::uri_miss && !report.reason.empty() &&
        cluster_.cache.notes.find(visit_->key).personal == cache::Note::Personal::everybody;
    return {.outcome = report.outcome,
            .status = visit_->status,
            .detail = std::string(visit_->status.detail),
            .detail_is_reason = !report.reason.empty(),
            .personal = personal,
            .object_bytes = report.object_bytes,
            .variant = report.variant,
            .origin_wait = report.origin_wait,
            .fetch_time = visit_->hop->fetch_time,
            .freshness = visit_->hop->freshness};
  }

  // The origin or a compressor would be no faster on another node. The disk would.
  void note_if_stuck() {
    stuck_ = visit_->status.forward == http::Forward::none && !visit_->hop->compresses;
    if (stuck_) ++cluster_.stuck_requests;
  }

  void note_not_stuck() {
    watchdog_.clear();
    if (std::exchange(stuck_, false)) --cluster_.stuck_requests;
  }

  ClusterState& cluster_;
  net::Exchange& wire_;
  const http::Request request_;
  const net::Client client_;
  const cache::Visit* visit_ = nullptr;
  net::Deadline watchdog_;
  bool stuck_ = false;
};

Task<> say(net::Exchange& exchange, int status, std::string body = {}) {
  exchange.start_response({.status = status, .content_length = body.size()});
  co_await exchange.send(std::string_view(body), true);
}

Task<std::optional<std::string>> read_rpc(net::Exchange& exchange) {
  std::string body;
  for (;;) {
    const net::BodyPiece piece = co_await exchange.read_body();
    body += piece.bytes;
    if (piece.status == net::IoStatus::closed) co_return body;
    if (piece.status != net::IoStatus::ok) co_return std::nullopt;
  }
}

}  // namespace

Reception::Reception(ClusterState& cluster, cache::Proxy& proxy, const ViewPtr& view)
    : cluster_(cluster), proxy_(proxy), view_(view) {
  // The peer has held the client to its own limits, which are at most 1 MiB.
  limits_.header_size = limits_.url_size = 2 * kMiB;
  limits_.body_size = kLargestRpc;
}

Task<> Reception::handle(net::Exchange& exchange) {
  const http::Request& request = exchange.request();
  // A slow client of the peer should run into the peer's limit first.
  limits_.send_timeout = 2 * proxy_.limits().send_timeout;
  if (!view_) co_return co_await say(exchange, 503);
  if (!request.is_get() && !request.is_head()) co_return co_await run_rpc(exchange, view_);
  const bool answered = co_await serve(exchange, view_);
  if (!answered) co_await say(exchange, 503);
}

Task<bool> Reception::serve(net::Exchange& exchange, ViewPtr view) {
  http::Request request = exchange.request();
  const std::optional<PeerRequestInfo> asking = take_request_info(request);
  if (!asking) co_return false;
  const bool is_current = co_await catch_up(exchange.loop(), *view->coordinator, asking->position);
  if (!is_current || !view->may_use_store()) co_return false;

  Guest guest(cluster_, exchange, std::move(request), *asking);
  cache::Scratch scratch;
  cache::Hop hop{.from_trusted_proxy = asking->from_trusted_proxy, .nonce = asking->nonce};
  cache::Visit visit(proxy_.worker(), guest, proxy_.site(), scratch, &hop);
  // Sooner than the peer's probe.
  guest.attend(visit, view->settings().read_timeout / 2);
  if (asking->for_peer_fill) co_return co_await lend(visit);
  ++cluster_.tally.served;
  co_await cache::serve(visit);
  visit.finish();
  co_return true;
}

Task<> Reception::run_rpc(net::Exchange& exchange, ViewPtr view) {
  const std::optional<std::string> body = co_await read_rpc(exchange);
  const std::string& target = exchange.request().target;
  if (!body) co_return co_await say(exchange, 400);
  if (target == kStanding) co_return co_await say(exchange, 200, view->coordinator->standing());
  if (target == kHello) {
    if (const PeerPtr peer = view->known_peer(*body)) peer->retry_now();
    co_return co_await say(exchange, 200);
  }
  const bool durably = target == kPurge;
  const std::optional<PurgeBatch> batch = read_batch(*body);
  if (!batch || (!durably && target != kPurgeBatch)) co_return co_await say(exchange, 400);
  if (!has_room_for(cluster_, *batch)) co_return co_await say(exchange, 503);
  const bool saved = co_await apply_batch(exchange.loop(), cluster_, view, *batch, durably);
  const bool is_well = durably ? saved : cluster_.stuck_requests == 0;
  co_await say(exchange, is_well ? 200 : 503);
}

}  // namespace larder::cluster
