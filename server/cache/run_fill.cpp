// The fill's story: ask the origin, decide what its answer is, and store it.

#include <absl/cleanup/cleanup.h>

#include <algorithm>

#include "server/cache/background_fill.hpp"
#include "server/cache/compress.hpp"
#include "server/cache/fill.hpp"
#include "server/cache/peers.hpp"
#include "server/cache/pump.hpp"
#include "server/http/conditional.hpp"
#include "server/http/vary.hpp"

namespace larder::cache {
namespace {

using Kind = Answer::Kind;
using net::Task;

class FillRun {
 public:
  FillRun(Worker& worker, std::shared_ptr<Fill> fill, store::Ticket ticket)
      : worker_(worker),
        store_(worker.cache.store),
        fill_(std::move(fill)),
        order_(fill_->order()),
        ticket_(std::move(ticket)),
        listed_as_(order_.key),
        background_limit_(worker.loop, *fill_, trip_) {}

  Task<> run() {
    if (worker_.peers != nullptr) {
      const bool borrowed = co_await take_loan();
      if (borrowed) co_return;
    }
    bool answered = co_await ask(order_.stale.has_value());
    if (answered && confirms_another_version()) answered = co_await ask(false);
    if (!answered) co_return fail();
    answer_->origin_status = response().status;

    if (order_.whole) co_return co_await take_slice();
    if (order_.stale && response().status == 304) co_return revalidate();
    if (order_.request.is_head()) co_return take_head();
    if (order_.slice && response().status == 206) co_return co_await take_first_slice();
    co_await take_response();
  }

  // Also after an exception, so that nobody waits for ever.
  void end() {
    if (!published_) fail();
    unlist();
    if (!spool_finished_) fill_->spool().finish(false);
  }

 private:
  http::Response& response() { return loan_ ? loan_->response : trip_->response(); }
  Duration fetch_time() const { return loan_ ? loan_->fetch_time : trip_->first_byte(); }

  Task<bool> take_loan() {
    loan_ = co_await worker_.peers->borrow(order_);
    if (!loan_) co_return false;
    const int status = response().status;
    http::Verdict verdict = judge(status, response().fields);
    const http::Freshness& lent = loan_->freshness;
    const bool is_taken =
        verdict.storable() && !(lent.fetched_with_cookie && !order_.route->ignores_cookies &&
                                http::may_depend_on_cookie(response().fields, now()));
    loan_->note_taken(is_taken);
    if (!is_taken) {
      loan_.reset();
      co_return false;
    }
    verdict.freshness.response_time = lent.response_time;
    verdict.freshness.initial_age = lent.initial_age;
    verdict.freshness.fetched_with_cookie = lent.fetched_with_cookie;
    verdict.freshness.fetched_without_cookie = lent.fetched_without_cookie;
    answer_->borrowed = true;
    answer_->size = response().content_length.value_or(0);
    co_await store_whole(status, verdict);
    co_return true;
  }

  Task<bool> ask(bool conditionally) {
    origin::Outgoing outgoing = order_.outgoing;
    if (conditionally) http::set_validators(outgoing.fields, order_.stale->fields());
    if (order_.slice) {
      const std::uint64_t first = *order_.slice * slice_size();
      outgoing.fields.set("Range", http::format_range({first, first + slice_size() - 1}));
    }
    trip_.reset();
    trip_ = std::make_unique<Trip>(worker_, order_.site, *order_.route, std::move(outgoing));
    // Until the background limit has looked, for its client may have left at once.
    trip_->fetch().set_has_client(false);
    for (;;) {
      const bool answered = co_await trip_->read_head();
      if (!answered || response().status >= 200) co_return answered;
      if (response().status == 100) continue;
      fill_->publish({response().status, response().reason, http::end_to_end(response().fields)});
    }
  }

  bool confirms_another_version() {
    return order_.stale && response().status == 304 &&
           !http::not_modified_matches(order_.stale->fields(), response().fields);
  }

  void fail() {
    answer_->failure = trip_ ? trip_->fetch().failure() : origin::Failure::closed;
    conclude(Kind::failed);
  }

  void revalidate() {
    const Copy& stale = *order_.stale;
    const http::Fields updated = http::updated_fields(stale.fields(), response().fields);
    const http::Verdict verdict = judge(stale.meta.status, updated);
    describe(stale.meta, updated, verdict);
    // The body is still that of the earlier request.
    answer_->meta.freshness.fetched_with_cookie |= stale.meta.freshness.fetched_with_cookie;
    answer_->meta.freshness.fetched_without_cookie &= stale.meta.freshness.fetched_without_cookie;
    answer_->size = stale.size();
    answer_->revalidated = true;
    answer_->object = stale.object;
    if (!verdict.storable()) {
      refuse(verdict);
      return conclude(Kind::personal);
    }
    // If Vary has changed, nobody knows which other requests the body would suit.
    if (answer_->meta.variant() != stale.meta.variant()) {
      store_.remove(*stale.object);
    } else if (auto renewed = store_.refresh(ticket_, *stale.object, head())) {
      answer_->object = std::move(renewed);
    }
    conclude(Kind::shared);
  }

  void take_head() {
    if (order_.stale && !http::is_origin_error(response().status)) {
      const Copy& stale = *order_.stale;
      if (http::head_matches(stale.meta.status, stale.fields(), stale.size(), response())) {
        return revalidate();
      }
      store_.remove(*stale.object);
    }
    hand_over("head");
  }

  Task<> take_response() {
    const int status = response().status;
    if (http::is_origin_error(status) && order_.stale &&
        (order_.in_background || order_.stale->meta.freshness.may_serve_on_error({}, now()))) {
      co_return hand_over("origin-error");
    }
    const http::Verdict verdict = judge(status, response().fields);
    if (!verdict.storable()) {
      refuse(verdict);
      co_return hand_over(answer_->not_stored_reason);
    }
    if (was_shaped_by_client()) {
      worker_.cache.notes.write(order_.key, {.not_stored_reason = "as-sent", .shareable = true});
      co_return hand_over("as-sent");
    }
    answer_->size = http::status_allows_body(status) ? response().content_length : 0;
    co_await store_whole(status, verdict);
  }

  // By a parameter that is not in the key, or a coding that no lookup would know of.
  bool was_shaped_by_client() {
    if (!order_.as_sent) return false;
    const http::Coding coding = http::content_coding(response().fields);
    return order_.outgoing.target != order_.request.target ||
           (coding != http::Coding::identity && !order_.codings.has(coding));
  }

  Task<> store_whole(int status, const http::Verdict& verdict) {
    http::Fields& fields = response().fields;
    const http::Coding coding = http::content_coding(fields);
    const bool negotiated = coding != http::Coding::identity && order_.codings.has(coding);
    const bool varies = negotiated || order_.varies_by_encoding ||
                        is_compressible(*order_.route, status, fields, answer_->size);
    http::CodingSet untried;
    for (const http::Coding each : kCompressions) {
      const bool may_exist = verdict.freshness.varies_by_encoding && order_.untried.has(each);
      if (may_exist && !order_.codings.has(each)) untried.add(each);
    }
    if (varies) http::add_to_vary(fields, "Accept-Encoding");
    describe({.status = status,
              .coding = negotiated ? coding : http::Coding::identity,
              .untried = untried},
             fields, verdict);
    answer_->meta.freshness.varies_by_encoding |= varies;
    drop_older_copies();
    co_await pump(create(ticket_, head(), answer_->size), answer_->size);
  }

  Task<> take_first_slice() {
    const auto stated = stated_range();
    const Slicing slicing{random_id(), stated.total.value_or(0), slice_size()};
    const bool as_asked = slicing.total > 0 && stated.range == slicing.range_of(*order_.slice);
    const bool is_whole = as_asked && stated.range->size() == slicing.total;
    response().fields.remove("Content-Range");
    const http::Verdict verdict = judge(200, response().fields);
    if (!verdict.storable()) {
      refuse(verdict, verdict.refusal != http::Refusal::cookie);
      co_return conclude(Kind::unsliceable);
    }
    const bool worth_slicing =
        as_asked && http::strong_validator(response().fields) &&
        !is_compressible(*order_.route, 200, response().fields, slicing.total);
    if (!is_whole && !worth_slicing) {
      worker_.cache.notes.write(
          order_.key, {.not_stored_reason = "partial", .size = stated.total, .unsliceable = true});
      co_return conclude(Kind::unsliceable);
    }
    answer_->size = slicing.total;
    if (is_whole) co_return co_await store_whole(200, verdict);

    describe({.slicing = slicing}, response().fields, verdict);
    drop_older_copies();
    // Listed as the slice before the whole is stored, for requests that will find it there.
    std::string slice_key = slicing.key_of(order_.key, *order_.slice);
    const store::Ticket slice_ticket = store_.ticket(slice_key);
    worker_.cache.fills.list(slice_key, fill_, slice_ticket);
    if (const auto writer = create(ticket_, head(), 0)) writer->commit();
    unlist();
    listed_as_ = slice_key;
    const std::uint64_t size = stated.range->size();
    auto writer = create(slice_ticket, {.key = std::move(slice_key)}, size);
    co_await pump(std::move(writer), size);
  }

  Task<> take_slice() {
    const Whole& whole = *order_.whole;
    const http::ByteRange range = whole.meta.slicing->range_of(*order_.slice);
    // Any other status says more about the moment, or the client, than about the object.
    constexpr std::array kAboutTheObject{200, 206, 301, 404, 410, 416};
    if (std::ranges::count(kAboutTheObject, response().status) == 0)
      co_return conclude(Kind::personal);
    // Under the same strong validator, these are the bytes that the origin has let us store.
    const std::uint64_t total = whole.meta.slicing->total;
    const bool is_unchanged = http::same_representation(whole.fields, response().fields);
    if (response().status != 206 || stated_range() != http::ContentRange{range, total} ||
        !is_unchanged) {
      answer_->ignored_range =
          is_unchanged && (response().status == 200 || response().status == 206);
      co_return conclude(Kind::unsliceable);
    }
    std::unique_ptr<store::Writer> writer;
    if (order_.keeps_slice) writer = create(ticket_, {.key = order_.key}, range.size());
    co_await pump(std::move(writer), range.size());
  }

  Task<> pump(std::unique_ptr<store::Writer> writer, std::optional<std::uint64_t> size) {
    if (writer) answer_->object = writer->object();
    fill_->spool().begin(answer_->object);
    background_limit_.note_body_began(size, worthless_at(size));
    Pump pump(fill_->spool(), std::move(writer), size);
    // Without a body, the head is the last that a client sees.
    if (size != 0) publish(Kind::shared);
    Body& source = loan_ ? static_cast<Body&>(*loan_) : *trip_;
    const bool whole = co_await pump.run(source);
    trip_.reset();
    loan_.reset();
    const std::string_view reason =
        pump.refusal() ? store::to_string(*pump.refusal()) : answer_->not_stored_reason;
    if (!reason.empty()) {
      worker_.cache.notes.write(order_.key, {reason, whole ? pump.size() : order_.size_hint});
    }
    unlist();
    pump.finish(whole);
    spool_finished_ = true;
    if (!published_) publish(Kind::shared);
  }

  Time worthless_at(std::optional<std::uint64_t> size) const {
    if (order_.whole) return Time::max();
    const http::Freshness& freshness = answer_->meta.freshness;
    // Without a length it may be a stream, which no revalidation would make useful.
    return size ? freshness.useless_after() : freshness.expires();
  }

  Time now() const { return worker_.clock().now(); }

  std::uint64_t slice_size() const {
    return order_.whole ? order_.whole->meta.slicing->slice_size : order_.route->slice_size;
  }

  http::ContentRange stated_range() {
    const auto stated = response().fields.get("Content-Range");
    return http::parse_content_range(stated.value_or("")).value_or(http::ContentRange());
  }

  http::Verdict judge(int status, http::FieldsView fields) const {
    if (http::is_endless_stream(fields)) return {http::Refusal::no_store, true};
    // We write this field, so no request could be matched against it.
    if (fields.has_token("Vary", "X-Forwarded-For")) return {http::Refusal::vary_star, true};
    return http::judge(order_.request, status, fields, order_.route->storage_rules(),
                       loan_ ? now() : trip_->request_time(), now());
  }

  void describe(Meta meta, http::FieldsView fields, const http::Verdict& verdict) {
    meta.freshness = verdict.freshness;
    meta.fetch_time = fetch_time();
    meta.vary_names = verdict.freshness.has_vary ? http::vary_names(fields) : "";
    meta.selecting_text = selecting_text(meta.vary_names, order_.request.fields);
    answer_->meta = std::move(meta);
    answer_->fields = http::fields_to_store(fields, now(), order_.route->set_cookie);
    answer_->personal_fields = http::end_to_end(fields);
    if (verdict.storable()) answer_->personal_fields.remove("Age");
    if (!fields.has("Date")) answer_->personal_fields.add("Date", *answer_->fields.get("Date"));
  }

  store::Head head() const { return head_to_store(order_.key, answer_->meta, answer_->fields); }

  std::unique_ptr<store::Writer> create(const store::Ticket& ticket, store::Head head,
                                        std::optional<std::uint64_t> size) {
    // The store would make room for as much of it as it may take, in vain.
    if (!size && order_.size_hint > store_.max_object_size()) size = order_.size_hint;
    store::Created created =
        store_.create(ticket, std::move(head), {size, order_.size_hint, fetch_time()});
    if (created.writer) {
      worker_.cache.notes.erase(order_.key);
    } else {
      answer_->not_stored_reason = store::to_string(created.refusal);
      worker_.cache.notes.write(order_.key, {answer_->not_stored_reason, order_.size_hint});
      if (order_.stale) store_.remove(*order_.stale->object);
    }
    return std::move(created.writer);
  }

  // A new copy replaces only the one in its own coding. Those made from the old one must go too.
  void drop_older_copies() {
    const Meta& meta = answer_->meta;
    if (order_.stale && order_.stale->meta.variant() != meta.variant()) {
      store_.remove(*order_.stale->object);
    }
    if (order_.varies_by_encoding) drop_compressed_copies(store_, order_.key, meta);
  }

  void refuse(const http::Verdict& verdict, bool unsliceable = false) {
    // The status of a part is only what the client asked for, so the whole gives the reason.
    const bool is_part = is_partial_answer();
    const http::Verdict whole = is_part ? judge(200, response().fields) : verdict;
    answer_->not_stored_reason = whole.storable() ? "partial" : http::to_string(whole.refusal);
    answer_->refusal = whole.refusal;
    if (order_.stale && verdict.about_url) store_.remove(*order_.stale->object);
    if (whole.storable() && !worker_.cache.notes.find(order_.key).unsliceable) {
      return worker_.cache.notes.write(order_.key, {.shareable = true});
    }
    Note note{.not_stored_reason = answer_->not_stored_reason, .unsliceable = unsliceable};
    if (verdict.about_url) note.personal = Note::Personal::everybody;
    if (verdict.refusal == http::Refusal::authorization) note.personal = Note::Personal::authorized;
    if (verdict.refusal == http::Refusal::cookie) note.personal = Note::Personal::with_cookie;
    if (!is_part) worker_.cache.notes.write(order_.key, note);
  }

  // To the client's own conditions, which are passed on while a URL is thought to be personal.
  bool is_partial_answer() {
    return !order_.stale && !order_.slice && (response().status == 304 || response().status == 206);
  }

  void hand_over(std::string_view reason) {
    answer_->not_stored_reason = reason;
    if (!order_.in_background) fill_->handed_over = std::move(trip_);
    conclude(Kind::personal);
  }

  void conclude(Kind kind) {
    trip_.reset();
    unlist();
    publish(kind);
  }

  void publish(Kind kind) {
    answer_->kind = kind;
    published_ = true;
    fill_->publish(answer_);
  }

  void unlist() {
    if (!listed_as_.empty()) worker_.cache.fills.unlist(std::exchange(listed_as_, {}), *fill_);
  }

  Worker& worker_;
  store::Store& store_;
  std::shared_ptr<Fill> fill_;
  const Order& order_;
  store::Ticket ticket_;
  std::string listed_as_;
  std::unique_ptr<Trip> trip_;
  std::unique_ptr<Loan> loan_;  // In place of the trip.
  BackgroundFillLimit background_limit_;
  std::shared_ptr<Answer> answer_ = std::make_shared<Answer>();
  bool published_ = false;
  bool spool_finished_ = false;
};

}  // namespace

Task<> run_fill(Worker& worker, std::shared_ptr<Fill> fill, store::Ticket ticket) {
  FillRun run(worker, std::move(fill), std::move(ticket));
  const absl::Cleanup end = [&run] { run.end(); };
  co_await run.run();
}

}  // namespace larder::cache
