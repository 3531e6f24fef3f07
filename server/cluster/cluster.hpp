#pragma once

#include <deque>

#include "server/cluster/cluster_worker.hpp"
#include "server/cluster/departures.hpp"

namespace larder::cluster {

class FixedList;

// A node's part in its cluster. Every node has one, which
// does nothing without a `cluster` section. The node's own thread calls it, except where noted.
class Cluster final : Host {
 public:
  // `home` is the admin listener's loop, which also probes the peers.
  Cluster(cache::Cache& cache, net::Loop& home, upstream::Dns& dns);
  ~Cluster() override;
  Cluster(const Cluster&) = delete;
  Cluster& operator=(const Cluster&) = delete;

  // Call it before configure().
  ClusterWorker& add_thread(cache::Worker& worker) {
    return workers_.emplace_back(cluster_, worker);
  }

  // The part of a start or a reload that may fail, with UserError. It changes nothing. What needs a
  // restart stays as it was. `bound` has the addresses of the node's listeners.
  std::shared_ptr<const Link> prepare(const config::Config& config,
                                      const std::vector<HostPort>& bound) const;
  // Throws UserError only at the start.
  void configure(const config::Config& config, std::shared_ptr<const Link> link);

  void drain();
  // Before the loops stop.
  void stop();

  // Any thread may call these. A node is not ready until it has applied the purges that it missed.
  std::shared_ptr<const Status> status() const;
  bool has_been_ready() const;

  ViewPtr view() const;  // Null on a single node.
  ClusterState& state() { return cluster_; }
  upstream::Pool& home_pool() { return home_; }

 private:
  void set_ring(RingPtr ring, RingPtr previous) override;
  void apply_purge(const cache::Purge& purge, OnDurable done) override;
  void expire_all(OnDurable done) override;
  void forbid_stale_before(Time time) override;
  std::string take_summary() override;
  void ask_standings(Duration timeout, OnStandings done) override;

  void start_coordinator(const config::Config& config);
  void open_queue_file(const config::Config& config);
  QueuedPurges queued_purges() const;
  void publish(RingPtr ring, RingPtr previous);
  void note_departures(const ring::Ring& next);
  std::shared_ptr<const Link> link() const;
  net::Task<> probe_periodically();
  net::Task<> save_periodically();
  void drop_expired_absent();

  ClusterState cluster_;
  upstream::Pool home_;
  upstream::Dns& dns_;
  std::deque<ClusterWorker> workers_;
  bool started_ = false;
  bool stopped_ = false;
  FixedList* list_ = nullptr;  // The coordinator, if it is one.
  mutable std::atomic<bool> has_been_ready_{false};

  mutable std::mutex mutex_;
  std::shared_ptr<const Link> link_;
  std::shared_ptr<Coordinator> coordinator_;
  ViewPtr view_;
  ViewPtr restored_;  // Stands in for the view before the first: its absent peers are the file's.
  Departures departures_;
  // Last, since its thread reads the others until it is destroyed.
  std::unique_ptr<QueueFile> queue_file_;
};

}  // namespace larder::cluster
