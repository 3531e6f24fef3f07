#pragma once

#include <list>

#include "server/cluster/etcd/leader.hpp"
#include "server/cluster/etcd/membership.hpp"
#include "server/cluster/etcd/purge_log.hpp"
#include "server/cluster/etcd/quorum_check.hpp"

namespace larder::cluster::etcd {

// A node's session with etcd, on the coordinator's loop. Any thread may call what is const.
//
// The node keeps checking that it has missed no purge: with etcd, or while that is down with the
// other nodes. It may serve from its store for one lease from the start of the last good check.
class Session {
 public:
  Session(net::Loop& loop, Client& client, Host& host, const config::Config& config);

  // Each runs until close().
  net::Task<> sync_with_etcd();
  net::Task<> watch_quorum();

  net::Task<> log_purge(cache::Purge purge, std::function<void(LoggedPurge)> done);
  net::Task<> reach(Position position, std::function<void(bool)> done);
  void leave();
  void close();
  // Call it once the loop has stopped.
  void save() { log_.save(); }

  bool may_serve() const { return now() < trusted_until_.load(); }
  Position position() const { return progress_.position(); }
  bool has_reached(Position position) const { return position <= progress_.reached(); }
  std::string standing() const;
  Coordination status() const;

 private:
  // Recurring work, whose failure stands until it next succeeds.
  struct RecurringTask {
    const char* on_failure;
    LogOnChange failure;
  };

  static Duration now() { return system_clock().monotonic(); }
  Standing::Contact contact() const;
  Standing::Touch touch() const;
  bool reaches_etcd() const { return contact() == Standing::Contact::good; }

  net::Task<> step();
  net::Task<> check_in();
  net::Task<> run_recurring_tasks(bool checked_in);
  net::Task<bool> attempt(RecurringTask& task, net::Task<> work);
  net::Task<> append_purges();
  net::Task<> send_summary();
  net::Task<> lead();
  void step_down();
  std::string balancer_error() const;
  net::Task<> consult_peers();
  net::Task<std::vector<Standing>> ask_peers();
  void trust_from(Duration began);
  void note_contact(std::string error);
  void wake_waiters();
  void publish_status();

  net::Loop& loop_;
  Client& client_;
  Host& host_;
  const config::Config& config_;
  const ring::Member self_;
  const Duration lease_;
  const Duration tick_;
  StateFiles files_;
  Membership membership_;
  SharedRing shared_;
  PurgeLog log_;
  Progress& progress_;
  QuorumCheck quorum_;
  std::optional<Leader> leader_;
  Membership::Snapshot snapshot_;

  const std::shared_ptr<net::Signal> work_;
  std::list<std::pair<Position, std::shared_ptr<net::Signal>>> waiters_;
  Duration next_check_in_{0};
  Duration steady_since_{0};  // Since when it has been registered, and reached etcd every time.
  std::int64_t summarised_;
  Duration failing_since_{0};
  std::optional<Duration> doubting_since_;
  bool leaving_ = false;
  bool closing_ = false;
  bool was_serving_ = false;
  std::optional<std::string> error_;  // Of the last contact: empty if it went well.
  RecurringTask appending_{"cannot write purges to etcd"};
  RecurringTask admitting_{"the balancer cannot update the ring's members"};
  RecurringTask compacting_{
      "cannot compact etcd's history, so etcd must run with --auto-compaction-retention"};
  RecurringTask balancing_{"the balancer cannot balance the ring"};
  RecurringTask summarising_{"cannot send this node's summary to the balancer"};
  // A task got no answer. The others wait a round, or their timeouts would cost the lease.
  bool task_unanswered_ = false;
  LogOnChange consulting_;

  std::atomic<Duration> trusted_until_{Duration::min()};
  std::atomic<Duration> overdue_at_{Duration::max()};
  std::atomic<bool> failing_ = false;
  std::atomic<bool> in_touch_ =
      false;  // Whether it knew the end of the log when it last could serve.
  mutable std::mutex mutex_;
  Coordination status_;
};

}  // namespace larder::cluster::etcd
