#include "server/cache/trip.hpp"

#include "server/http/coding.hpp"

namespace larder::cache {

Trip::Trip(Worker& worker, std::shared_ptr<const Site> site, const Route& route,
           origin::Outgoing outgoing)
    : worker_(worker),
      site_(std::move(site)),
      route_(route),
      fetch_(worker.pool, route.upstream, std::move(outgoing), site_->limits.header_size),
      request_time_(worker.clock().now()),
      started_(worker.clock().monotonic()),
      body_timeout_(route.origin.read_timeout) {}

Trip::~Trip() {
  worker_.reporter.fetch_ended({.route = route_.name,
                                .status = response().status,
                                .failure = origin::to_string(fetch_.failure()),
                                .body_bytes = fetch_.body_bytes(),
                                .first_byte = first_byte_});
}

net::Task<bool> Trip::read_head() {
  const bool answered = co_await fetch_.read_head();
  first_byte_ = worker_.clock().monotonic() - started_;
  if (answered && (response().status == 101 || http::is_endless_stream(response().fields))) {
    fetch_.become_stream();
    body_timeout_ = site_->limits.tunnel_timeout;
  }
  co_return answered;
}

net::Task<bool> Trip::read_final_head() {
  bool answered = true;
  while (answered && response().status < 200) answered = co_await read_head();
  co_return answered;
}

net::Task<Piece> Trip::read(std::uint64_t offset, std::uint64_t /*end*/) {
  if (offset < position_) co_return Piece{Piece::Status::lost};
  const Duration give_up = worker_.clock().monotonic() + body_timeout_;
  while (offset >= position_ + unread_.size()) {
    if (client_left_ && *client_left_ && worker_.clock().monotonic() > give_up) {
      co_return Piece{Piece::Status::failed};
    }
    position_ += unread_.size();
    const net::BodyPiece piece = co_await fetch_.read_body(body_timeout_);
    unread_ = piece.bytes;
    if (piece.status == net::IoStatus::closed) co_return Piece{Piece::Status::end};
    if (piece.status != net::IoStatus::ok) co_return Piece{Piece::Status::failed};
  }
  co_return Piece{.bytes = unread_.substr(offset - position_)};
}

}  // namespace larder::cache
