#include "server/cache/body/upstream_fetch.hpp"

#include "server/http/coding.hpp"
#include "server/http/date.hpp"

namespace larder::cache {

UpstreamFetch::UpstreamFetch(Worker& worker, std::shared_ptr<const RuntimeConfig> config,
                             const Route& route, upstream::Request outgoing)
    : SequentialBody(Piece::Status::failed),
      worker_(worker),
      config_(std::move(config)),
      route_(route),
      fetch_(worker.pool, route.upstream, std::move(outgoing), config_->limits.header_size),
      request_time_(worker.clock().now()),
      started_(worker.clock().monotonic()),
      body_timeout_(route.origin.read_timeout) {}

UpstreamFetch::~UpstreamFetch() {
  worker_.reporter.fetch_ended({.route = route_.name,
                                .status = response().status,
                                .failure = upstream::to_string(fetch_.failure()),
                                .body_bytes = fetch_.body_bytes(),
                                .first_byte = first_byte_});
}

net::Task<bool> UpstreamFetch::read_head() {
  const bool answered = co_await fetch_.read_head();
  first_byte_ = worker_.clock().monotonic() - started_;
  if (answered && (response().status == 101 || http::is_endless_stream(response().fields))) {
    fetch_.become_stream();
    body_timeout_ = config_->limits.tunnel_timeout;
  }
  co_return answered;
}

net::Task<bool> UpstreamFetch::read_final_head() {
  bool answered = true;
  while (answered && response().status < 200) answered = co_await read_head();
  co_return answered;
}

RelayedResponse::RelayedResponse(Request& request, UpstreamFetch& fetch)
    : request_(request), fetch_(fetch), fields_(http::end_to_end(fetch.response().fields)) {
  if (!fields_.has("Date")) fields_.add("Date", http::format_date(request.worker.clock().now()));
  request.handling.object_bytes = fetch.response().content_length;
  // A stream may be silent for hours, so no failed write would show that its client has left.
  if (fetch.fetch().is_stream()) request.on_client_left([&fetch] { fetch.fetch().cancel(); });
}

Response RelayedResponse::response(bool is_final) const {
  const http::Response& head = fetch_.response();
  return {head.status, head.reason, fields_, head.content_length, &fetch_, nullptr, is_final};
}

}  // namespace larder::cache
