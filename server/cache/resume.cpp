#include "server/cache/resume.hpp"

#include "server/http/conditional.hpp"

namespace larder::cache {
namespace {

bool is_addressable_by_range(const Reply& reply) {
  // Compressing the same content twice need not give the same bytes.
  return reply.status == 200 && http::strong_validator(reply.fields) &&
         http::content_coding(reply.fields) == http::Coding::identity;
}

}  // namespace

Resumption::Resumption(Visit& visit, const Reply& reply, const Body& body)
    : worker_(visit.worker), visit_(&visit), reply_(reply) {
  const bool may_fall_behind = reply.meta != nullptr && body.is_live() &&
                               reply.size.value_or(UINT64_MAX) > store::kChunkSize;
  if (may_fall_behind && !is_addressable_by_range(reply)) sent_.emplace(visit.worker.cache.id);
}

Resumption::Resumption(Worker& worker, const Order& order, const Reply& reply)
    : worker_(worker), order_(&order), reply_(reply) {
  if (!is_addressable_by_range(reply)) sent_.emplace(worker.cache.id);
}

upstream::Request Resumption::request() const {
  return order_ != nullptr ? order_->outgoing : visit_->outgoing_for_all();
}

void Resumption::start_trip(upstream::Request outgoing) {
  const auto& site = order_ != nullptr ? order_->site : visit_->site;
  const Route& route = order_ != nullptr ? *order_->route : *visit_->route;
  trip_ = std::make_unique<Trip>(worker_, site, route, std::move(outgoing));
}

void Resumption::note_sent(std::uint64_t offset, std::string_view bytes) {
  if (!sent_) return;
  if (offset != hashed_) return sent_.reset();
  sent_->add(bytes);
  hashed_ += bytes.size();
}

net::Task<Body*> Resumption::resume(std::uint64_t offset, std::uint64_t end) {
  bool continues = false;
  if (sent_) {
    continues = co_await ask_again_and_compare();
  } else if ((order_ != nullptr || reply_.meta != nullptr) && is_addressable_by_range(reply_)) {
    continues = co_await ask_for_the_rest(offset, end);
  }
  co_return continues ? trip_.get() : nullptr;
}

bool Resumption::has_the_size(std::optional<std::uint64_t> size) const {
  return !reply_.size || !size || size == reply_.size;
}

net::Task<bool> Resumption::ask_for_the_rest(std::uint64_t offset, std::uint64_t end) {
  upstream::Request outgoing = request();
  outgoing.fields.set("Accept-Encoding", "identity");
  const auto last = end == UINT64_MAX ? std::nullopt : std::optional(end - 1);
  outgoing.fields.set("Range", http::format_range({offset, last}));
  start_trip(std::move(outgoing));
  const bool answered = co_await trip_->read_final_head();
  const http::Response& response = trip_->response();
  if (!answered || !http::same_representation(reply_.fields, response.fields)) co_return false;
  if (response.status == 200) co_return has_the_size(response.content_length);

  const auto stated = http::parse_content_range(response.fields.get("Content-Range").value_or(""));
  if (response.status != 206 || !stated || !stated->range || stated->range->first > offset) {
    co_return false;
  }
  trip_->start_at(stated->range->first);
  co_return stated->total == reply_.size.value_or(stated->range->last + 1);
}

net::Task<bool> Resumption::ask_again_and_compare() {
  start_trip(request());
  const bool answered = co_await trip_->read_final_head();
  const http::Response& response = trip_->response();
  if (!answered || response.status != reply_.status || !has_the_size(response.content_length)) {
    co_return false;
  }
  // A client is sent no more than it was promised, so a longer version would pass for whole.
  if (visit_ != nullptr && reply_.size && !response.content_length) co_return false;
  for (const std::string_view name : {"Content-Encoding", "ETag", "Last-Modified"}) {
    if (response.fields.get(name) != reply_.fields.get(name)) co_return false;
  }
  RunningHash again(worker_.cache.id);
  for (std::uint64_t offset = 0; offset < hashed_;) {
    const Piece piece = co_await trip_->read(offset, hashed_);
    if (piece.status != Piece::Status::ok) co_return false;
    const std::string_view bytes = piece.bytes.substr(0, hashed_ - offset);
    again.add(bytes);
    offset += bytes.size();
  }
  co_return again.value() == sent_->value();
}

}  // namespace larder::cache
