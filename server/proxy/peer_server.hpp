#pragma once

#include "server/proxy/context.hpp"

namespace larder::proxy {

// What is special about a request that another node has forwarded.
class PeerRequest {
 public:
  PeerRequest(net::Loop& loop, cluster::ClusterState& cluster);
  ~PeerRequest() { note_not_stuck(); }

  // If `context` still waits for the store after `timeout`, this node fails its peers' probes.
  void watch(const RequestContext& context, Duration timeout);
  // The field that tells the forwarding node how the response came about. It ends the watch.
  http::Fields describe_response(const RequestContext& context, const http::Freshness* freshness);

 private:
  void note_if_stuck();
  void note_not_stuck();

  cluster::ClusterState& cluster_;
  const cache::Handling* handling_ = nullptr;
  net::Deadline watchdog_;
  bool stuck_ = false;
};

// Serves one loop's connections from peers, after their handshake. The forwarding node has applied
// the rules, so a request enters the pipeline at the lookup, and is never forwarded again.
class PeerServer final : public net::Handler {
 public:
  // `config` is the loop's present one.
  PeerServer(ProxyWorker& worker, const std::shared_ptr<const cache::RuntimeConfig>& config);

  const config::Limits& limits() const override { return limits_; }
  net::Task<> handle(net::Exchange& exchange) override;
  void on_refused(const net::Client& /*client*/, int /*status*/) override {}

 private:
  net::Task<bool> serve(net::Exchange& exchange, cluster::ViewPtr view);

  ProxyWorker& worker_;
  const std::shared_ptr<const cache::RuntimeConfig>& config_;
  config::Limits limits_;
};

}  // namespace larder::proxy
