// The request's story: refuse it, pass it on, hand it to its owner, serve it from the store, or
// follow a fill.

#include "server/cache/serve.hpp"

#include "server/cache/compress.hpp"
#include "server/cache/lookup.hpp"
#include "server/cache/order.hpp"
#include "server/cache/pass.hpp"
#include "server/cache/purge.hpp"
#include "server/cache/respond.hpp"
#include "server/cache/slices.hpp"
#include "server/http/credentials.hpp"
#include "server/http/tags.hpp"

namespace larder::cache {
namespace {

using http::Forward;
using http::Reuse;
using net::Task;
using Kind = Answer::Kind;

// A request starts again when what it found proves to be gone, purged or meant for another.
constexpr unsigned kMaxAttempts = 6;
// From this attempt on it waits for nobody.
constexpr unsigned kAttemptsInCompany = 3;
// An origin may well call its own site through the node, but not again and again.
constexpr unsigned kMaxPasses = 3;
// A range of an object that cannot be sliced fetches all of it, up to this size.
constexpr std::uint64_t kLargestWholeForARange = 16 * kMiB;

// Each step gives true once the client is answered, and false to start again.
class CachedRequest {
 public:
  explicit CachedRequest(Visit& visit) : visit_(visit), cache_(visit.worker.cache) {}

  Task<bool> attempt() {
    visit_.status = {};
    visit_.report.reason = {};
    if (++attempts_ > kAttemptsInCompany) alone_ = true;
    const std::uint32_t epoch = cache_.fills.epoch(visit_.key);
    found_ = co_await look_up(visit_);
    if (may_have_missed_a_purge()) found_.copy->meta.freshness.must_revalidate = true;
    // Its missing slices could not be fetched with this request's signature.
    if (found_.copy && found_.copy->meta.slicing && http::signs_its_fields(visit_.request)) {
      found_.copy.reset();
    }

    const Time now = visit_.worker.clock().now();
    const Reuse reuse =
        found_.copy ? found_.copy->freshness(now).reuse(visit_.directives, now) : Reuse::validate;
    if (reuse == Reuse::stale_while_revalidate) revalidate_in_background(epoch);
    if (reuse != Reuse::validate) {
      co_return co_await serve_copy(reuse == Reuse::fresh ? Outcome::hit : Outcome::stale);
    }
    if (visit_.directives.only_if_cached) co_return give_up();
    visit_.status.forward = why_forward(now);
    co_return co_await ask_origin(epoch);
  }

  bool may_attempt() const { return attempts_ < kMaxAttempts; }

 private:
  bool give_up() {
    attempts_ = kMaxAttempts;
    return false;
  }

  bool may_have_missed_a_purge() const {
    return found_.copy && found_.copy->object->soft_purged() &&
           found_.copy->meta.freshness.response_time <= cache_.never_stale_until.load();
  }

  Task<bool> serve_copy(Outcome outcome) {
    if (visit_.hop != nullptr) visit_.hop->fetch_time = found_.copy->meta.fetch_time;
    visit_.report.outcome = outcome;
    cache_.store.record_hit(*found_.copy->object, found_.copy->meta.fetch_time);
    if (const auto coding = coding_to_make(visit_, *found_.copy)) {
      if (visit_.hop != nullptr) visit_.hop->compresses = true;
      auto compressed = co_await make_compressed_copy(visit_, *found_.copy, *coding);
      if (compressed) found_.copy = std::move(compressed);
    }
    const Copy& copy = *found_.copy;
    const http::Freshness freshness = copy.freshness(visit_.worker.clock().now());
    const Reply reply{copy.meta.status, {}, copy.fields(), copy.size(), &copy.meta, &freshness};
    if (copy.meta.slicing) co_return co_await serve_slices(reply, nullptr);
    ObjectBody body(visit_.worker.loop, copy.object);
    co_return co_await respond(visit_, reply, body);
  }

  Task<bool> serve_slices(const Reply& reply, Seat* first) {
    SlicedBody body(visit_, *reply.meta, reply.fields);
    if (first != nullptr)
      body.adopt(*first->fill->order().slice, std::move(first->reader), first->leads);
    const bool answered = co_await respond(visit_, reply, body);
    if (answered || body.refusal() == nullptr) co_return answered;
    if (body.refusal()->kind != Kind::failed) co_return give_up();
    co_await visit_.answer_failure(body.refusal()->failure);
    co_return true;
  }

  void revalidate_in_background(std::uint32_t epoch) {
    if (visit_.earlier_passes() > 0 || http::signs_its_fields(visit_.request)) return;
    Order order = make_order(cache_.notes.find(visit_.key));
    order.in_background = true;
    order.request.method = order.outgoing.method = "GET";
    // Or a new version of a large object would be fetched whole, for nobody.
    if (found_.copy->meta.slicing && visit_.route->slice_size != 0) order.slice = 0;
    const Seat seat = cache_.fills.join_or_lead(std::move(order), visit_.worker.loop, epoch);
    start_if_leading(visit_.worker, seat);
  }

  Forward why_forward(Time now) const {
    if (found_.withheld) return Forward::request;
    if (!found_.copy) return found_.has_other_variant ? Forward::vary_miss : Forward::uri_miss;
    return found_.copy->freshness(now).ttl(now) > Duration(0) ? Forward::request : Forward::stale;
  }

  Order make_order(const Note& note) const {
    Order order = order_for(visit_);
    order.vary_names = learnt_ ? learnt_->meta.vary_names : found_.vary_names;
    order.varies_by_encoding =
        learnt_ ? learnt_->meta.freshness.varies_by_encoding : found_.varies_by_encoding;
    order.untried = found_.untried;
    order.stale = found_.copy;
    order.size_hint = found_.copy ? found_.copy->size() : note.size;
    if (!note.unsliceable) order.slice = first_slice(visit_);
    return order;
  }

  // If so, the origin is asked for no more than the client wants.
  bool expects_not_to_store(const Note& note) const {
    const http::Request& request = visit_.request;
    if (request.is_head() || visit_.directives.no_store || found_.withheld || was_refused_)
      return true;
    if (note.personal == Note::Personal::everybody) return true;
    if (note.personal == Note::Personal::authorized && request.fields.has("Authorization"))
      return true;
    if (note.personal == Note::Personal::with_cookie && visit_.sends_cookie()) return true;
    return note.unsliceable && request.fields.has("Range") &&
           note.size.value_or(UINT64_MAX) > kLargestWholeForARange;
  }

  // The answer to such a request is seldom shared, unless an earlier one has shown otherwise.
  bool has_credentials() const {
    return visit_.request.fields.has("Authorization") || http::has_signed_query(visit_.key);
  }

  Task<bool> ask_origin(std::uint32_t epoch) {
    const unsigned passes = visit_.earlier_passes();
    if (passes >= kMaxPasses) co_return give_up();
    // Or it might wait for the very fill that sent it.
    alone_ = alone_ || passes > 0;
    const Note note = cache_.notes.find(visit_.key);
    const bool is_signed = http::signs_its_fields(visit_.request);
    // A revalidation would replace the fields that are signed.
    if (is_signed) found_.copy.reset();
    Order order = make_order(note);
    const bool is_personal = !found_.copy && expects_not_to_store(note);
    as_client_asked_ =
        is_personal || is_signed || (!found_.copy && has_credentials() && !note.shareable);
    if (as_client_asked_) leave_as_sent(order, visit_);
    const bool asks_for_itself = is_personal || (as_client_asked_ && !asks_for_all(order));
    const bool needs_own_validation =
        visit_.directives.no_cache ||
        (found_.copy && found_.copy->meta.freshness.validates_every_use());
    net::Loop& loop = visit_.worker.loop;
    Seat seat = alone_ || asks_for_itself || needs_own_validation || visit_.request.is_head()
                    ? cache_.fills.lead_alone(std::move(order), loop)
                    : cache_.fills.join_or_lead(std::move(order), loop, epoch);
    if (!seat.fill) co_return false;
    start_if_leading(visit_.worker, seat);
    co_return co_await follow(seat);
  }

  // Whether an order that is as the client sent it would get what others want too.
  static bool asks_for_all(const Order& order) {
    const auto has = [&order](std::string_view name) { return order.outgoing.fields.has(name); };
    return order.outgoing.target == order.request.target && !has("Range") &&
           !has("If-None-Match") && !has("If-Modified-Since");
  }

  Task<bool> follow(Seat& seat) {
    const auto answer =
        co_await await_origin(visit_, seat, seat.leads ? &visit_.exchange : nullptr);
    const std::unique_ptr<Trip> personal = seat.leads ? std::move(seat.fill->handed_over) : nullptr;
    if (!answer) co_return true;

    visit_.status.forward_status = answer->origin_status;
    visit_.status.collapsed = !seat.leads;
    visit_.status.detail = visit_.report.reason = answer->not_stored_reason;
    if (answer->borrowed && visit_.status.detail.empty()) visit_.status.detail = "handover";
    if (answer->kind == Kind::failed || http::is_origin_error(answer->origin_status)) {
      if (may_serve_stale(seat)) co_return co_await serve_stale_on_error();
    }
    if (answer->kind == Kind::failed) {
      co_await visit_.answer_failure(answer->failure);
      co_return true;
    }
    was_refused_ = seat.leads && answer->refusal != http::Refusal::none;
    if (answer->kind == Kind::unsliceable || (!seat.leads && !may_share(seat, answer))) {
      co_return false;
    }
    seat.ticket.reset();
    if (!personal) co_return co_await serve_answer(seat, *answer);
    visit_.report.outcome = Outcome::miss;
    co_await relay(visit_, *personal, as_client_asked_);
    co_return true;
  }

  bool may_serve_stale(const Seat& seat) const {
    if (!found_.copy) return false;
    const Time now = visit_.worker.clock().now();
    return found_.copy->freshness(now).may_serve_on_error(visit_.directives, now) &&
           cache_.store.purged(seat.ticket, found_.copy->object->head().tags) !=
               store::Purged::hard;
  }

  Task<bool> serve_stale_on_error() {
    visit_.status.detail = visit_.report.reason = "origin-error";
    return serve_copy(Outcome::stale);
  }

  // Whether a request that only waited may have the answer. If not, it learns what it can from it.
  bool may_share(const Seat& seat, const std::shared_ptr<const Answer>& answer) {
    // Those without a Cookie can still share one fetch among themselves.
    if (answer->refusal == http::Refusal::cookie && !visit_.sends_cookie()) return false;
    if (answer->kind != Kind::shared || answer->meta.freshness.validates_every_use() ||
        visit_.cookie_rules_out(answer->fields)) {
      alone_ = true;
      return false;
    }
    learnt_ = answer;
    const auto slice =
        cache_.notes.find(visit_.key).unsliceable ? std::nullopt : first_slice(visit_);
    // A field that Connection names does not reach the origin, so it selects nothing.
    const http::Fields selecting =
        answer->meta.vary_names.empty() ? http::Fields() : http::end_to_end(visit_.request.fields);
    return seat.fill->answer_suits(*answer, selecting, visit_.codings, slice) &&
           cache_.store.purged(seat.ticket, http::response_tags(answer->fields)) ==
               store::Purged::no;
  }

  Task<bool> serve_answer(Seat& seat, const Answer& answer) {
    visit_.status.stored = answer.not_stored_reason.empty() && !answer.revalidated;
    visit_.report.outcome = !seat.leads          ? Outcome::collapsed
                            : answer.revalidated ? Outcome::revalidated
                                                 : Outcome::miss;
    if (answer.object && (!seat.leads || answer.revalidated)) {
      cache_.store.record_hit(*answer.object, answer.meta.fetch_time);
    }
    const Reply reply{.status = answer.meta.status,
                      .fields = seat.leads ? answer.personal_fields : answer.fields,
                      .size = answer.size,
                      .meta = &answer.meta,
                      .freshness = answer.kind == Kind::shared ? &answer.meta.freshness : nullptr};
    if (answer.meta.slicing) {
      Seat* const first = answer.revalidated ? nullptr : &seat;
      co_return co_await serve_slices(reply, first);
    }
    if (!answer.revalidated) co_return co_await respond(visit_, reply, *seat.reader);
    ObjectBody body(visit_.worker.loop, answer.object);
    co_return co_await respond(visit_, reply, body);
  }

  Visit& visit_;
  Cache& cache_;
  Found found_;
  std::shared_ptr<const Answer> learnt_;
  unsigned attempts_ = 0;
  bool alone_ = false;
  bool as_client_asked_ = false;
  bool was_refused_ = false;  // The origin's answer to this very request could not be stored.
};

Task<> pass_unless_looping(Visit& visit, std::string_view reason) {
  if (visit.earlier_passes() < kMaxPasses) return pass(visit, reason);
  return visit.answer_locally(508, "loop", "The origin leads back to this node.");
}

}  // namespace

Task<> serve(Visit& visit) {
  if (visit.hop == nullptr && !visit.worker.cache.client_limits.admits_request(
                                  visit.report.client, visit.site->limits, visit.arrival)) {
    co_return co_await visit.answer_locally(429, "rate", "Too many requests from this address.");
  }
  if (hides_a_dot_segment(http::path_of(visit.request.target))) {
    co_return co_await visit.answer_locally(400, "bad-request", "The path hides a '..' segment.");
  }
  if (visit.route == nullptr) {
    co_return co_await visit.answer_locally(404, "no-route", "No route has this host and path.");
  }
  if (visit.request.method == "PURGE") co_return co_await serve_purge(visit);

  const std::string_view bypass = bypass_reason(visit);
  if (!bypass.empty()) co_return co_await pass_unless_looping(visit, bypass);

  Peers* const peers = visit.hop == nullptr ? visit.worker.peers : nullptr;
  if (peers != nullptr && !peers->is_ours(visit)) {
    const bool answered = co_await peers->dispatch(visit);
    if (answered) co_return;
  }
  CachedRequest request(visit);
  while (request.may_attempt()) {
    const bool answered = co_await request.attempt();
    if (answered) co_return;
  }
  co_await serve_without_store(visit, "unsettled");
}

Task<> serve_without_store(Visit& visit, std::string_view reason) {
  if (!visit.directives.only_if_cached) return pass_unless_looping(visit, reason);
  return visit.answer_locally(504, "only-if-cached", "It is not stored here.");
}

}  // namespace larder::cache
