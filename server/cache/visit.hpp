#pragma once

#include "server/cache/peers.hpp"
#include "server/cache/site.hpp"
#include "server/cache/worker.hpp"
#include "server/http/cache_status.hpp"
#include "server/http/coding.hpp"
#include "server/net/exchange.hpp"
#include "server/upstream/fetch.hpp"

namespace larder::cache {

// Text that a request builds. Kept between requests, so that a hit allocates nothing.
struct Scratch {
  std::string key;
  std::string text;
  http::Fields own_fields;
  // For the report of a request that a peer answered.
  std::string peer;
  std::string reason;
};

// One request, from its arrival to its report.
struct Visit {
  Visit(Worker& on, net::Exchange& of, std::shared_ptr<const Site> under, Scratch& space,
        Hop* over = nullptr);

  // What the origin is asked on this client's behalf.
  upstream::Request outgoing() const;
  // The same for an answer that all clients may be given: with no conditions and no range.
  upstream::Request outgoing_for_all() const;
  // Whether it has a Cookie that may shape what the origin answers.
  bool sends_cookie() const;
  // Whether its Cookie keeps it from a response that was fetched for another request.
  bool cookie_rules_out(http::FieldsView response) const;
  // How often the request has been through this node before.
  unsigned earlier_passes() const;
  // Differs between requests, but not between the nodes that one is tried on.
  std::uint64_t nonce() const { return hop != nullptr ? hop->nonce : arrival.count(); }

  // Becomes true when the client leaves. Any thread may read it.
  std::shared_ptr<const std::atomic<bool>> watch_client();

  // Adds our own fields, and those of the route.
  void start_response(net::ResponseHead head, const http::Freshness* freshness = nullptr);
  // A short text of our own. `reason` is a literal token.
  net::Task<> answer_locally(int code, std::string_view reason, std::string_view explanation);
  net::Task<> answer_failure(upstream::Failure failure);
  void finish();

  Worker& worker;
  net::Exchange& exchange;
  const http::Request& request;
  std::shared_ptr<const Site> site;
  Scratch& scratch;
  const std::string& key;
  Hop* hop;  // Null for a client of this node.
  Duration arrival;
  bool from_trusted_proxy;
  http::Url url;
  const Route* route;  // Null if none matches.
  http::RequestDirectives directives;
  http::CodingSet codings;

  http::CacheStatus status;
  telemetry::RequestReport report;
  std::shared_ptr<std::atomic<bool>> client_left;
  std::optional<net::ClientWatch> client_watch;
};

}  // namespace larder::cache
