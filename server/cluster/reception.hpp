#pragma once

#include "server/cache/proxy.hpp"
#include "server/cluster/cluster_state.hpp"

namespace larder::cluster {

// Serves one loop's connections from peers, once they have greeted. Nothing that arrives here is
// forwarded again.
class Reception final : public net::Handler {
 public:
  // `view` is the loop's present one, which is null when the node has left the cluster.
  Reception(ClusterState& cluster, cache::Proxy& proxy, const ViewPtr& view);

  const config::Limits& limits() const override { return limits_; }
  net::Task<> handle(net::Exchange& exchange) override;
  void on_refused(const net::Client& /*client*/, int /*status*/) override {}

 private:
  net::Task<bool> serve(net::Exchange& exchange, ViewPtr view);
  net::Task<> run_rpc(net::Exchange& exchange, ViewPtr view);

  ClusterState& cluster_;
  cache::Proxy& proxy_;
  const ViewPtr& view_;
  config::Limits limits_;
};

}  // namespace larder::cluster
