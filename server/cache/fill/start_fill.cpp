#include "server/cache/fill/start_fill.hpp"

namespace larder::cache {

FetchRequest shared_fetch(const Request& request) {
  FetchRequest fetch{.config = request.config,
                     .route = request.route,
                     .key = std::string(request.key),
                     .codings = request.codings,
                     .upstream = request.for_upstream_shared()};
  fetch.client.method = request.message.method;
  fetch.client.target = fetch.upstream.target;
  // A field that Connection names does not reach the origin, so it selects nothing.
  fetch.client.fields = http::end_to_end(request.message.fields);
  if (!request.route->client_cache_control) {
    fetch.client.fields.remove("Cache-Control");
    fetch.client.fields.remove("Pragma");
  }
  return fetch;
}

net::Task<std::shared_ptr<const FetchResult>> follow_fill(Request& request, FillHandle& handle,
                                                          bool passes_interims) {
  Worker& worker = request.worker;
  if (handle.leads) worker.loop.spawn(run_fill(worker, handle.fill, handle.fence));
  const Duration began = worker.clock().monotonic();
  handle.reader->set_client_left(request.watch_client());
  Request* const leader = passes_interims && handle.leads ? &request : nullptr;
  auto result = co_await handle.fill->await_result(worker.loop, leader);
  request.handling.origin_wait += worker.clock().monotonic() - began;
  co_return result;
}

}  // namespace larder::cache
