#pragma once

#include <unordered_set>

#include "server/cluster/reception.hpp"
#include "server/net/session.hpp"

namespace larder::cluster {

// The cluster on one network thread. As the listeners' handler it sends handshakes to the
// reception, and all else to the proxy, whose Peers it is. It must outlive the loop's thread.
class Branch final : public net::Handler, cache::Peers {
 public:
  Branch(ClusterState& cluster, cache::Proxy& proxy)
      : cluster_(cluster),
        proxy_(proxy),
        loop_(proxy.worker().loop),
        reception_(cluster, proxy, view_) {}

  // Any thread may call these. A null view is no cluster.
  void set_view(ViewPtr view);
  void drain();

  const config::Limits& limits() const override { return proxy_.limits(); }
  net::Task<> handle(net::Exchange& exchange) override;
  void on_refused(const net::Client& client, int status) override {
    proxy_.on_refused(client, status);
  }

 private:
  bool is_ours(const cache::Visit& visit) const override;
  net::Task<bool> dispatch(cache::Visit& visit) override;
  void note_served(const cache::Visit& visit) override;
  net::Task<std::unique_ptr<cache::Loan>> borrow(const cache::Order& order) override;
  net::Task<cache::PurgeResult> purge(cache::Purge purge) override;
  net::Task<> invalidate(std::string key, std::vector<cache::Purge> purges) override;

  net::Task<> admit(net::Exchange& exchange);
  bool accepts_secrets_of(const View& view) const;

  ClusterState& cluster_;
  cache::Proxy& proxy_;
  net::Loop& loop_;
  ViewPtr view_;
  Reception reception_;
  std::unordered_set<net::Session*> sessions_;
  bool draining_ = false;
};

}  // namespace larder::cluster
