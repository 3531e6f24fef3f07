#include "server/cluster/handover.hpp"

#include "server/cache/lookup.hpp"
#include "server/cache/resume.hpp"
#include "server/cluster/call.hpp"
#include "server/http/conditional.hpp"
#include "server/http/tags.hpp"

namespace larder::cluster {
namespace {

// For a range of anything larger, a slice from the origin comes sooner.
constexpr std::uint64_t kLargestLoanForARange = 16 * kMiB;

// If the lender fails in the middle, the rest comes from the origin.
class PeerLoan final : public cache::Loan {
 public:
  PeerLoan(cache::Worker& worker, const cache::Order& order, std::unique_ptr<Call> call,
           const PeerResponseInfo& account, ClusterState& cluster)
      : tally_(cluster.tally),
        call_(std::move(call)),
        fields_(call_->response().fields),
        reply_{.status = call_->response().status,
               .fields = fields_,
               .size = call_->response().content_length.value_or(0)},
        resumption_(worker, order, reply_) {
    response = call_->response();
    freshness = *account.freshness;
    fetch_time = account.fetch_time;
  }

  void note_taken(bool taken) override { ++(taken ? tally_.handovers : tally_.vain_handovers); }

  // The reader may take only the start of a piece, and checks the length of the whole.
  net::Task<cache::Piece> read(std::uint64_t offset, std::uint64_t end) override {
    if (call_ && offset == reply_.size) co_return cache::Piece{cache::Piece::Status::end};
    while (call_ && offset >= piece_start_ + piece_.size()) {
      piece_start_ += piece_.size();
      const net::BodyPiece next = co_await call_->read_body();
      piece_ = next.bytes;
      if (next.status == net::IoStatus::ok) {
        resumption_.note_sent(piece_start_, piece_);
        continue;
      }
      call_.reset();
      rest_ = co_await resumption_.resume(offset, *reply_.size);
    }
    if (call_) co_return cache::Piece{.bytes = piece_.substr(offset - piece_start_)};
    if (rest_ == nullptr) co_return cache::Piece{cache::Piece::Status::failed};
    co_return co_await rest_->read(offset, end);
  }

 private:
  Tally<std::atomic<std::uint64_t>>& tally_;
  std::unique_ptr<Call> call_;
  const http::Fields fields_;
  const cache::Reply reply_;
  cache::Resumption resumption_;
  std::string_view piece_;
  std::uint64_t piece_start_ = 0;
  cache::Body* rest_ = nullptr;
};

// The latest owner other than this node. That may be the present one, if peer lists disagree.
PeerPtr former_owner(const View& view, std::uint64_t hash, Duration now) {
  const auto other_owner = [&](const ring::Ring& ring) {
    const ring::Member* owner = ring.owner(hash);
    const PeerPtr peer = owner != nullptr ? view.peer_named(owner->name) : nullptr;
    return peer && peer->up() ? peer : nullptr;
  };
  PeerPtr peer = other_owner(*view.ring);
  for (const View::Earlier& earlier : view.earlier) {
    if (!peer && now < earlier.asked_until) peer = other_owner(*earlier.ring);
  }
  return peer;
}

bool may_borrow_for(const cache::Order& order) {
  return order.request.is_get() && !order.stale && !order.whole &&
         !http::request_directives(order.request.fields).no_cache;
}

std::string request_for_loan(const cache::Order& order, const http::Url& url, Position position) {
  http::Request request = order.request;
  request.host = url.authority;
  request.target = url.target;
  http::remove_conditions(request.fields);
  request.fields.set("Accept-Encoding", http::accept_encoding_value(order.codings));
  return write_request(request,
                       {.for_peer_fill = true, .position = position, .client = {.tls = url.tls}});
}

}  // namespace

net::Task<std::unique_ptr<cache::Loan>> borrow(ClusterState& cluster, ViewPtr view,
                                               cache::Worker& worker, const cache::Order& order) {
  const Clock& clock = worker.clock();
  const Duration began = clock.monotonic();
  PeerPtr lender = former_owner(*view, ring::key_hash(order.key), began);
  const auto url = lender && may_borrow_for(order) ? http::split_url(order.key) : std::nullopt;
  if (!url || cluster.cache.notes.find(order.key).personal == cache::Note::Personal::everybody) {
    co_return nullptr;
  }

  auto call = std::make_unique<Call>(worker.pool, std::move(lender), view->settings().read_timeout);
  http::Response& response = call->response();
  const bool answered =
      co_await call->ask(request_for_loan(order, *url, view->coordinator->position()));
  const auto account = answered ? take_response_info(response.fields, clock.now()) : std::nullopt;
  bool usable = account && account->freshness &&
                (!order.slice || response.content_length <= kLargestLoanForARange);
  if (usable) {
    const Duration now = clock.monotonic();
    usable = !cluster.recent_purges.cover(order.key, http::response_tags(response.fields),
                                          origin_asked_at(*account, clock) - (now - began), now);
  }
  if (usable)
    co_return std::make_unique<PeerLoan>(worker, order, std::move(call), *account, cluster);
  ++cluster.tally.vain_handovers;
  co_return nullptr;
}

net::Task<bool> lend(cache::Visit& visit) {
  if (visit.route == nullptr) co_return false;
  visit.directives.only_if_cached = true;
  cache::Found found = co_await cache::look_up(visit);
  // The borrower stores it as the origin's, and compresses for itself.
  if (found.copy && found.copy->meta.compressed_here) {
    visit.codings = {http::Coding::identity};
    found = co_await cache::look_up(visit);
  }
  if (!found.copy || found.copy->meta.slicing) co_return false;
  const cache::Copy& copy = *found.copy;
  const Time now = visit.worker.clock().now();
  const http::Freshness freshness = copy.freshness(now);
  if (freshness.reuse(visit.directives, now) != http::Reuse::fresh) co_return false;

  visit.hop->fetch_time = copy.meta.fetch_time;
  const cache::Reply reply{copy.meta.status, {}, copy.fields(), copy.size(), nullptr, &freshness};
  cache::ObjectBody body(visit.worker.loop, copy.object);
  co_return co_await cache::respond(visit, reply, body);
}

}  // namespace larder::cluster
