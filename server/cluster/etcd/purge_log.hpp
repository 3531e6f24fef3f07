#pragma once

#include <deque>

#include "server/cluster/etcd/client.hpp"
#include "server/cluster/etcd/progress.hpp"
#include "server/cluster/state/state_files.hpp"

namespace larder::cluster::etcd {

// The cluster's purges in etcd, and this node's that are not there yet.
//
// Entries are numbered without gaps, and the head names the last. A node that finds a gap treats
// all that it holds as stale, so moving the head without an entry makes every node do so.
class PurgeLog {
 public:
  struct Pending {
    cache::Purge purge;
    std::shared_ptr<net::Signal> logged;  // Null once nobody waits.
    LoggedPurge result;
  };

  PurgeLog(Client& client, StateFiles& files, Host& host, std::size_t capacity);

  // Applies what this node has not, and mends the log if etcd has lost some of it.
  net::Task<> catch_up();
  // Appends the first few purges that wait, unless another node appends first.
  net::Task<> append_some();

  // False if too many wait. Every node is then made to treat all as stale instead.
  bool enqueue(const std::shared_ptr<Pending>& pending);
  // For a purge that is answered before it is logged: `done` follows when it is on disk.
  void defer(Pending& pending, std::function<void()> done);
  // Wakes the callers that wait for their purges to be logged. The purges stay queued.
  void give_up();
  // Writes the position and the purges that wait, if they have changed.
  void save();

  Progress& progress() { return progress_; }
  bool has_work() const { return !outbox_.empty() || overflow_ > 0; }
  std::uint64_t unlogged() const;
  // For Standing::unlogged. Any thread may call it.
  std::uint64_t unlogged_token() const { return unlogged_token_; }

 private:
  PurgeLog(Client& client, StateFiles& files, Host& host, std::size_t capacity,
           const PurgeRecord& saved);

  // False if the entries do not follow from the log that this node has read.
  bool apply_entries(const std::vector<KeyValue>& entries, const Mark& head);
  net::Task<bool> replace_head(const std::optional<std::string>& old, const Mark& head);
  net::Task<bool> make_gap(const std::optional<std::string>& old, Position after,
                           const char* reason);
  std::string record();

  Client& client_;
  StateFiles& files_;
  const std::size_t capacity_;
  Progress progress_;
  std::deque<std::shared_ptr<Pending>> outbox_;
  std::size_t outbox_bytes_ = 0;
  std::uint64_t overflow_ = 0;
  std::atomic<std::uint64_t> unlogged_token_ = 0;
  std::string saved_;
};

}  // namespace larder::cluster::etcd
