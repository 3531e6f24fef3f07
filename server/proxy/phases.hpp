#pragma once

#include <variant>

#include "server/cache/body/upstream_fetch.hpp"
#include "server/proxy/context.hpp"

// The phases that pipeline.cpp calls, in their order. Two more have state, and so headers of their
// own: forward.hpp and cache/transaction.hpp.
namespace larder::proxy {

// What a phase may decide for a request.
struct UseCache {};
struct Bypass {
  cache::Reason reason;
};
struct Purge {};
// A short text of our own.
struct LocalResponse {
  int status;
  cache::Reason reason;
  std::string_view text;
};
inline constexpr LocalResponse kNoRoute{404, cache::Reason::no_route,
                                        "No route has this host and path."};
using Action = std::variant<UseCache, Bypass, Purge, LocalResponse>;

// route.cpp: chooses the route, and with it the settings that later phases go by.
void find_route(RequestContext& context);
// rules.cpp
Action apply_rules(const RequestContext& context);
// route.cpp, by way of cache/key.hpp.
void make_key(RequestContext& context);

// pass.cpp: relays the request to the origin, and its response back, without the store.
net::Task<> pass(RequestContext& context, cache::Reason reason);
// tunnel.cpp: carries a WebSocket once the origin has answered 101.
net::Task<> tunnel(RequestContext& context, cache::UpstreamFetch& fetch);
// purge.cpp: answers the PURGE method.
net::Task<> serve_purge(RequestContext& context);
// purge.cpp: purges what an unsafe request has changed.
net::Task<> invalidate(const RequestContext& context, const http::Response& response);

// deliver.cpp: sends a response that has been through the ResponseFilters.
net::Task<> deliver(RequestContext& context, const cache::Response& response);
net::Task<> filter_and_deliver(RequestContext& context, cache::Response response);
// response_head.cpp: adds our own fields and the route's, and starts the response.
void send_head(RequestContext& context, const cache::Response& response);
// local_response.cpp
net::Task<> respond_locally(RequestContext& context, LocalResponse response);
LocalResponse response_to(upstream::Failure failure);

// log.cpp: tells the metrics, the access log and the advisor.
void log_request(const RequestContext& context);

}  // namespace larder::proxy
