#pragma once

#include <unordered_set>

#include "server/cache/fill/peer_fill.hpp"
#include "server/cluster/cluster_state.hpp"
#include "server/net/session.hpp"

namespace larder::cluster {

// The cluster as one network thread sees it. It must outlive the loop's thread.
class ClusterWorker final : cache::PeerFills {
 public:
  ClusterWorker(ClusterState& cluster, cache::Worker& worker)
      : cluster_(cluster), worker_(worker) {}

  // Any thread may call these two. A null view is no cluster.
  void set_view(ViewPtr view);
  void drain();

  // A reload may change it during any wait.
  const ViewPtr& view() const { return view_; }
  ClusterState& state() const { return cluster_; }
  // Whether another node owns the key, or this one may not use its store. It takes no lock.
  bool must_forward(std::string_view key) const {
    return view_ && !(view_->owns(ring::key_hash(key)) && view_->may_use_store());
  }
  // Tells the balancer of a request whose response could be stored.
  void note_served(const telemetry::RequestReport& report);
  // Answers a peer's handshake, and then serves the connection with `handler` until it ends.
  net::Task<> serve_peer(net::Exchange& exchange, net::Handler& handler, Duration timeout);

 private:
  net::Task<std::unique_ptr<cache::PeerFill>> ask_former_owner(
      const cache::FetchRequest& fetch) override;
  bool accepts_secrets_of(const View& view) const;

  ClusterState& cluster_;
  cache::Worker& worker_;
  ViewPtr view_;
  std::unordered_set<net::Session*> sessions_;
  bool draining_ = false;
};

}  // namespace larder::cluster
