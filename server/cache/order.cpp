#include "server/cache/order.hpp"

namespace larder::cache {

Order order_for(const Visit& visit) {
  Order order{
      .site = visit.site,
      .route = visit.route,
      .key = visit.key,
      // A field that Connection names does not reach the origin, so it selects nothing.
      .request = {.method = visit.request.method, .fields = http::end_to_end(visit.request.fields)},
      .codings = visit.codings,
      .outgoing = visit.outgoing_for_all()};
  order.request.target = order.outgoing.target;
  if (!visit.route->client_cache_control) {
    order.request.fields.remove("Cache-Control");
    order.request.fields.remove("Pragma");
  }
  return order;
}

void leave_as_sent(Order& order, const Visit& visit) {
  order.as_sent = true;
  order.outgoing = visit.outgoing();
  order.slice.reset();
}

void start_if_leading(Worker& worker, const Seat& seat) {
  if (seat.leads) worker.loop.spawn(run_fill(worker, seat.fill, seat.fence));
}

net::Task<std::shared_ptr<const Answer>> await_origin(Visit& visit, Seat& seat,
                                                      net::Exchange* first_client) {
  const Duration began = visit.worker.clock().monotonic();
  seat.reader->set_client_left(visit.watch_client());
  auto answer = co_await seat.fill->await_answer(visit.worker.loop, first_client);
  visit.report.origin_wait += visit.worker.clock().monotonic() - began;
  co_return answer;
}

}  // namespace larder::cache
