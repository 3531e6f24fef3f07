#pragma once

#include <atomic>
#include <memory>

#include "server/cluster/etcd/records.hpp"

namespace larder::cluster::etcd {

// How far this node has come in the purge log, in memory and on disk. Any thread may call
// position(), reached() and expiries().
class Progress {
 public:
  Progress(Host& host, const PurgeRecord& saved);

  // Unset on a node that has never read the log.
  const std::optional<Mark>& mark() const { return mark_; }
  // The latest purge that this node knows of.
  Position position() const { return position_; }
  // Up to here, every purge holds.
  Position reached() const { return reached_; }
  std::uint64_t expiries() const { return expiries_; }

  void apply(const cache::Purge& purge, const Mark& mark);
  // Makes all that is stored stale, in place of the purges up to `mark`.
  void skip_to(const Mark& mark, std::string_view reason);
  // The same, for purges that cannot be read now. They are still applied when they can.
  void cover(Position position, std::string_view reason);
  void hear_of(Position position);

  // The mark up to which the store has made the purges durable. It may lag.
  const std::optional<Mark>& durable_mark();
  bool awaits_disk() const { return saving_ && saving_->pending > 0; }
  Time expired_at() const { return expired_at_; }

 private:
  struct Writes {
    std::atomic<std::size_t> pending = 0;
    std::atomic<bool> failed = false;
  };

  Host::OnDurable track_write();
  void expire();

  Host& host_;
  std::optional<Mark> mark_;
  std::atomic<Position> position_;
  std::atomic<Position> reached_;
  Time expired_at_;
  std::atomic<std::uint64_t> expiries_ = 0;

  std::optional<Mark> durable_;
  std::optional<Mark> saving_mark_;
  std::shared_ptr<Writes> saving_;  // Those up to saving_mark_.
  std::shared_ptr<Writes> later_ = std::make_shared<Writes>();
};

}  // namespace larder::cluster::etcd
