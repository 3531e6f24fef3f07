#include "server/cache/slices.hpp"

#include "server/cache/lookup.hpp"
#include "server/cache/order.hpp"

namespace larder::cache {

std::optional<std::uint64_t> first_slice(const Visit& visit) {
  const auto value = visit.request.fields.get("Range");
  if (!value || !visit.request.is_get() || visit.route->slice_size == 0) return std::nullopt;
  const auto specs = http::parse_range(*value);
  if (!specs || specs->empty()) return std::nullopt;
  // Where a suffix starts is known only once some slice has told the size.
  std::uint64_t first = INT64_MAX;
  for (const http::RangeSpec& spec : *specs) first = std::min(first, spec.first.value_or(0));
  // If-Range may call for the whole, so the origin must not answer 416.
  return visit.request.fields.has("If-Range") ? 0 : first / visit.route->slice_size;
}

SlicedBody::SlicedBody(Visit& visit, const Meta& meta, http::FieldsView fields)
    : visit_(visit),
      whole_(std::make_shared<Whole>(Whole{visit.key, meta, http::Fields(fields)})),
      slicing_(*meta.slicing) {}

void SlicedBody::adopt(std::uint64_t index, std::unique_ptr<Body> slice, bool fetched) {
  index_ = index;
  slice_ = std::move(slice);
  slice_was_fetched_ = fetched;
}

void SlicedBody::close_slice() {
  const telemetry::RequestReport& report = visit_.report;
  const std::uint64_t sent =
      report.body_bytes - std::exchange(sent_before_slice_, report.body_bytes);
  const bool fetched = std::exchange(slice_was_fetched_, false);
  if (!std::exchange(slice_, nullptr)) return;
  visit_.worker.reporter.slice_ended(
      {report, index_, slicing_.range_of(index_).size(), sent, fetched});
}

Piece SlicedBody::at_hand(std::uint64_t offset) {
  if (!slice_ || offset / slicing_.slice_size != index_) return {};
  return slice_->at_hand(offset % slicing_.slice_size);
}

net::Task<Piece> SlicedBody::read(std::uint64_t offset, std::uint64_t end) {
  const std::uint64_t index = offset / slicing_.slice_size;
  if (!slice_ || index != index_) {
    close_slice();
    index_ = index;
    if (!origin_ignores_ranges_) slice_ = co_await open(index);
    if (!slice_) {
      co_return Piece{origin_ignores_ranges_ ? Piece::Status::lost : Piece::Status::failed};
    }
  }
  const std::uint64_t start = index * slicing_.slice_size;
  co_return co_await slice_->read(offset - start, end - start);
}

net::Task<std::unique_ptr<Body>> SlicedBody::open(std::uint64_t index) {
  Worker& worker = visit_.worker;
  const std::string key = slicing_.key_of(whole_->url, index);
  for (bool first_look = true;; first_look = false) {
    const std::uint32_t epoch = worker.cache.fills.epoch(key);
    store::ObjectPtr stored = co_await load(worker.loop, worker.cache.store, key, 0);
    if (stored) {
      worker.cache.store.record_hit(*stored, whole_->meta.fetch_time);
      co_return std::make_unique<ObjectBody>(worker.loop, std::move(stored));
    }
    if (visit_.directives.only_if_cached) co_return nullptr;
    FillTable& fills = worker.cache.fills;
    // The origin may have refused another client, and yet serve this one.
    Seat seat = refusal_ ? fills.lead_alone(order_slice(index), worker.loop)
                         : fills.join_or_lead(order_slice(index), worker.loop,
                                              first_look ? std::optional(epoch) : std::nullopt);
    if (!seat.fill) continue;
    const bool leads = seat.leads;
    std::unique_ptr<Body> slice = co_await follow(std::move(seat));
    if (leads || !refusal_ || refusal_->kind != Answer::Kind::personal) co_return slice;
  }
}

Order SlicedBody::order_slice(std::uint64_t index) const {
  Order order = order_for(visit_);
  order.key = slicing_.key_of(whole_->url, index);
  order.slice = index;
  order.whole = whole_;
  order.outgoing.fields.set("Accept-Encoding", "identity");
  // One download of an object too large to store must not empty the cache slice by slice.
  const std::uint64_t largest = visit_.worker.cache.store.max_object_size();
  order.keeps_slice = slicing_.total <= largest || fetched_ <= largest / 8;
  return order;
}

net::Task<std::unique_ptr<Body>> SlicedBody::follow(Seat seat) {
  start_if_leading(visit_.worker, seat);
  if (visit_.status.forward == http::Forward::none) {
    visit_.status = {.forward = http::Forward::partial, .collapsed = !seat.leads};
    visit_.report.outcome = seat.leads ? telemetry::Outcome::miss : telemetry::Outcome::collapsed;
  }
  slice_was_fetched_ = seat.leads;
  const auto answer = co_await await_origin(visit_, seat, nullptr);
  refusal_.reset();
  fetched_ += slicing_.slice_size;
  if (answer && answer->kind == Answer::Kind::shared) co_return std::move(seat.reader);
  if (answer && answer->kind == Answer::Kind::unsliceable) {
    origin_ignores_ranges_ = answer->ignored_range;
    if (origin_ignores_ranges_) {
      visit_.worker.cache.notes.write(
          whole_->url,
          {.not_stored_reason = "partial", .size = slicing_.total, .unsliceable = true});
    }
    co_await drop_whole();
  } else {
    refusal_ = answer;
  }
  co_return nullptr;
}

net::Task<> SlicedBody::drop_whole() {
  store::Store& store = visit_.worker.cache.store;
  store::ObjectPtr stored =
      co_await load(visit_.worker.loop, store, whole_->url, whole_->meta.variant());
  const auto copy = Copy::of(std::move(stored));
  if (copy && copy->meta.slicing == slicing_) store.remove(*copy->object);
}

}  // namespace larder::cache
