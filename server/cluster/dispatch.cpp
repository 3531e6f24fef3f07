// The story of a request that arrives at a node which does not own its key.

#include "server/cluster/dispatch.hpp"

#include <absl/cleanup/cleanup.h>

#include "server/cache/respond.hpp"
#include "server/cache/serve.hpp"
#include "server/cluster/call.hpp"
#include "server/cluster/splice.hpp"
#include "server/http/tags.hpp"
#include "server/http/vary.hpp"

namespace larder::cluster {
namespace {

using net::IoStatus;
using net::Task;
using telemetry::Outcome;

// The owner and those that stand in for it.
constexpr std::size_t kInLine = 3;
// A stored body up to this size is read whole before the client gets any, so that it needs no
// splice. Clients that stall keep theirs in memory, so there is a limit on all of them together.
constexpr std::uint64_t kLargestGathered = 256 * kKiB;
constexpr std::uint64_t kMostGathered = 16 * kMiB;

class HotBody final : public cache::Body {
 public:
  explicit HotBody(std::string_view bytes) : bytes_(bytes) {}

  Task<cache::Piece> read(std::uint64_t offset, std::uint64_t /*end*/) override {
    co_return cache::Piece{.bytes = bytes_.substr(offset)};
  }

 private:
  std::string_view bytes_;
};

net::ResponseHead head_of(const http::Response& response) {
  return {response.status, response.reason, response.fields, {}, response.content_length};
}

// Each step gives true once the client is answered or gone, and false to try the next source.
class Dispatch {
 public:
  Dispatch(ClusterState& cluster, const View& view, cache::Visit& visit)
      : cluster_(cluster),
        view_(view),
        visit_(visit),
        clock_(visit.worker.clock()),
        hash_(ring::key_hash(visit.key)) {}

  Task<bool> run() {
    hot_ = view_.keeps_hot_copies && view_.coordinator->may_serve() &&
           cluster_.hot_copies.count(hash_, clock_.monotonic(), view_.settings().hot_ttl);
    if (const auto copy = usable_hot_copy()) co_return co_await serve_hot(*copy);
    const cache::Note note = cluster_.cache.notes.find(visit_.key);
    if (note.personal == cache::Note::Personal::everybody && view_.may_use_store()) co_return false;

    // Finding those in line takes time in the number of members, and is seldom needed.
    const ring::Member* const owner = view_.ring->owner(hash_);
    bool answered = co_await ask(owner);
    if (answered) co_return true;
    ++cluster_.tally.failovers;
    std::array<const ring::Member*, kInLine> line{};
    for (const ring::Member* member : view_.ring->owners(hash_, line)) {
      if (member == view_.self && view_.may_use_store()) break;
      if (member != owner) answered = co_await ask(member);
      if (answered) co_return true;
    }
    co_return co_await answer_here();
  }

 private:
  std::shared_ptr<const HotCopy> usable_hot_copy() {
    if (!hot_) return nullptr;
    const Duration now = clock_.monotonic();
    auto copy = cluster_.hot_copies.find(visit_.key, visit_.request.fields, visit_.codings, now);
    if (copy && visit_.cookie_rules_out(copy->fields)) return nullptr;
    const bool usable =
        copy && copy->rules_id == visit_.route->rules_id &&
        copy->freshness.reuse(visit_.directives, clock_.now()) == http::Reuse::fresh &&
        !cluster_.recent_purges.cover(copy->key, copy->tags, copy->origin_asked, now);
    passed_over_copy_ = copy && !usable;
    return usable ? copy : nullptr;
  }

  Task<bool> serve_hot(const HotCopy& copy) {
    ++cluster_.tally.hot_hits;
    visit_.report.outcome = Outcome::hit;
    visit_.report.peer = visit_.scratch.peer = copy.owner;
    visit_.status.detail = "hot-copy";
    const cache::Reply reply{copy.status,      {},      copy.fields,
                             copy.body.size(), nullptr, &copy.freshness};
    HotBody body(copy.body);
    const bool answered = co_await cache::respond(visit_, reply, body);
    visit_.report.object_bytes = copy.object_bytes;
    visit_.report.variant = copy.variant;
    co_return answered;
  }

  Task<bool> ask(const ring::Member* member) {
    if (member == nullptr || member == view_.self) co_return false;
    const PeerPtr& peer = view_.peer(*member);
    if (!peer->up()) co_return false;
    const bool was_begun = splice_.has_value();
    bool answered = co_await call(peer);
    if (!answered && was_begun && splice_->wants_a_second_try()) answered = co_await call(peer);
    co_return answered;
  }

  // How long a living owner may take: as long as its origin may.
  Duration patience() const {
    const config::Origin& origin = visit_.route->origin;
    const auto tries =
        static_cast<int>(std::min<std::size_t>(origin.urls.size(), origin.retries + 1));
    return tries * (origin.connect_timeout + origin.read_timeout) + view_.settings().read_timeout;
  }

  std::string request_text() {
    if (splice_) splice_->start_again();
    const PeerRequestInfo asking{.position = view_.coordinator->position(),
                                 .client = {visit_.exchange.client().address, visit_.url.tls},
                                 .from_trusted_proxy = visit_.from_trusted_proxy,
                                 .version = visit_.request.version,
                                 .nonce = visit_.nonce()};
    return write_request(splice_ ? splice_->request() : visit_.request, asking);
  }

  Task<bool> call(const PeerPtr& peer) {
    Call call(visit_.worker.pool, peer, patience());
    http::Response& response = call.response();
    asked_at_ = clock_.monotonic();
    bool answered = co_await call.ask(request_text());
    while (answered && response.status < 200) {
      const net::ResponseHead interim = head_of(response);
      if (!splice_) co_await visit_.exchange.send_interim(interim);
      answered = co_await call.read_head();
    }
    if (!answered) co_return false;
    const std::optional<PeerResponseInfo> account =
        take_response_info(response.fields, clock_.now());
    if (!account) co_return false;
    // Or the next client would get an older version than this one does.
    const bool may_be_newer = account->status.forward != http::Forward::none &&
                              account->detail != http::to_string(http::NotStorable::cookie);
    if (passed_over_copy_ || (hot_ && may_be_newer)) {
      cluster_.hot_copies.withdraw(visit_.key);
    }
    is_stream_ = http::is_endless_stream(response.fields);
    if (is_stream_) call.become_stream(visit_.site->limits.tunnel_timeout, visit_.exchange);

    if (splice_) {
      splice_->start_response(head_of(response));
    } else if (const auto size = size_to_gather(response, *account)) {
      co_return co_await relay_whole(call, *peer, *account, *size);
    } else {
      start_response(response, *peer, *account);
      splice_.emplace(visit_, head_of(response));
      visit_.report.complete = false;
    }
    co_return co_await relay_in_pieces(call);
  }

  bool may_keep(const http::Response& response, const PeerResponseInfo& account) const {
    return hot_ && account.outcome == Outcome::hit && account.freshness &&
           visit_.request.is_get() && !visit_.directives.no_store &&
           !visit_.request.fields.has("Range") && response.status != 304;
  }

  std::optional<std::uint64_t> size_to_gather(const http::Response& response,
                                              const PeerResponseInfo& account) const {
    if (visit_.request.is_head() || !http::status_allows_body(response.status)) return 0;
    // What the owner is still fetching goes on as it comes.
    const bool is_live = account.outcome == Outcome::miss || account.outcome == Outcome::bypass ||
                         account.outcome == Outcome::collapsed;
    const std::uint64_t most = is_live || cluster_.gathered_bytes >= kMostGathered ? 0
                               : may_keep(response, account) ? HotCopies::kLargest
                                                             : kLargestGathered;
    return response.content_length.value_or(UINT64_MAX) <= most ? response.content_length
                                                                : std::nullopt;
  }

  Task<bool> relay_whole(Call& call, const Peer& peer, const PeerResponseInfo& account,
                         std::uint64_t size) {
    cluster_.gathered_bytes += size;
    const absl::Cleanup uncount = [&] { cluster_.gathered_bytes -= size; };
    std::string gathered;
    std::string_view body;
    while (body.size() < size) {
      const net::BodyPiece piece = co_await call.read_body();
      if (piece.status != IoStatus::ok) co_return false;
      body = piece.bytes;
      if (body.size() == size) break;
      gathered.reserve(size);
      body = gathered.append(body);
    }
    if (may_keep(call.response(), account)) keep(call.response(), peer, account, body);
    start_response(call.response(), peer, account);
    visit_.report.complete = co_await visit_.exchange.send(body, true);
    if (visit_.report.complete) visit_.report.body_bytes = body.size();
    co_return true;
  }

  Task<bool> relay_in_pieces(Call& call) {
    bool wanted = true;
    // A client should not wait for the head because the body is slow.
    if (!call.has_more_waiting()) wanted = co_await splice_->send("", false);
    while (wanted) {
      const net::BodyPiece piece = co_await call.read_body();
      const bool last = piece.status == IoStatus::closed;
      if (piece.status != IoStatus::ok && !last) break;
      wanted = co_await splice_->send(piece.bytes, last);
      if (last) break;
    }
    telemetry::RequestReport& report = visit_.report;
    if (report.complete && !report.object_bytes) report.object_bytes = report.body_bytes;
    // No other source can repeat an event stream. Its client knows how to reconnect.
    if (splice_->is_over() || is_stream_) co_return true;
    if (!std::exchange(broke_off_, true)) ++cluster_.tally.resumed;
    co_return false;
  }

  void keep(const http::Response& response, const Peer& peer, const PeerResponseInfo& account,
            std::string_view body) {
    const Duration now = clock_.monotonic();
    HotCopy copy{.key = visit_.key,
                 .owner = peer.name(),
                 .status = response.status,
                 .fields = response.fields,
                 .tags = http::response_tags(response.fields),
                 .freshness = *account.freshness,
                 .object_bytes = account.object_bytes,
                 .variant = account.variant,
                 .vary_names = http::vary_names(response.fields),
                 .codings = visit_.codings,
                 .rules_id = visit_.route->rules_id,
                 // The answer took a while to come, and too early is the safe side.
                 .origin_asked = origin_asked_at(account, clock_) - (now - asked_at_),
                 .owner_asked = asked_at_,
                 .until = asked_at_ + view_.settings().hot_ttl};
    if (cluster_.recent_purges.cover(copy.key, copy.tags, copy.origin_asked, now)) return;
    // The owner chose by the fields that reached it.
    const http::Fields sent = http::end_to_end(visit_.request.fields);
    copy.selecting_text = cache::selecting_text(copy.vary_names, sent);
    copy.body = body;
    cluster_.hot_copies.keep(std::make_shared<const HotCopy>(std::move(copy)),
                             view_.settings().hot_size);
  }

  // The response and its report become what they would have been at the owner.
  void start_response(const http::Response& response, const Peer& peer,
                      const PeerResponseInfo& account) {
    ++cluster_.tally.forwarded;
    telemetry::RequestReport& report = visit_.report;
    visit_.status = account.status;
    visit_.status.detail = visit_.scratch.reason = account.detail;
    if (account.detail_is_reason) report.reason = visit_.status.detail;
    report.peer = visit_.scratch.peer = peer.name();
    report.outcome = account.outcome;
    report.object_bytes = account.object_bytes;
    report.variant = account.variant;
    report.origin_wait = account.origin_wait;
    if (account.personal) {
      cluster_.cache.notes.write(visit_.key, {.personal = cache::Note::Personal::everybody});
    }
    visit_.start_response(head_of(response), account.freshness ? &*account.freshness : nullptr);
  }

  Task<> serve_as_able(cache::Visit& visit) const {
    if (view_.may_use_store()) return cache::serve(visit);
    return cache::serve_without_store(visit, view_.settings().dispatcher ? "no-owner" : "cut-off");
  }

  Task<bool> answer_here() {
    if (!splice_) {
      if (view_.may_use_store()) co_return false;
      co_await serve_as_able(visit_);
      co_return true;
    }
    for (int tries = 0; tries == 0 || (tries == 1 && splice_->wants_a_second_try()); ++tries) {
      splice_->start_again();
      cache::Scratch scratch;
      cache::Hop hop{.from_trusted_proxy = visit_.from_trusted_proxy, .nonce = visit_.nonce()};
      cache::Visit rest(visit_.worker, *splice_, visit_.site, scratch, &hop);
      co_await serve_as_able(rest);
    }
    co_return true;
  }

  ClusterState& cluster_;
  const View& view_;
  cache::Visit& visit_;
  const Clock& clock_;
  const std::uint64_t hash_;
  bool hot_ = false;
  bool passed_over_copy_ = false;
  bool is_stream_ = false;
  bool broke_off_ = false;
  Duration asked_at_{0};
  std::optional<Splice> splice_;  // Once the client has a head, and its body is not at hand.
};

}  // namespace

Task<bool> dispatch(ClusterState& cluster, ViewPtr view, cache::Visit& visit) {
  Dispatch story(cluster, *view, visit);
  co_return co_await story.run();
}

}  // namespace larder::cluster
