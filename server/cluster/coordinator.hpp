#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/clock.hpp"
#include "policies/ring/ring.hpp"
#include "server/cache/control.hpp"

// The interface between a node and what keeps its cluster together: a static list, or etcd. A
// member is named by its traffic address.
namespace larder::cluster {

using RingPtr = std::shared_ptr<const ring::Ring>;

// The number of a purge in the cluster's log, from 1. Without a log it is always 0.
using Position = std::uint64_t;

struct RingMove {
  std::uint64_t version = 0;  // Of the ring that it made.
  Time at;
  std::string kind;  // "join", "leave", "weight" or "move".
  std::string from;  // Empty for a join.
  std::string to;    // Empty for a leave.
};

struct Coordination {
  std::vector<std::string> members;
  std::string balancer;  // Empty without one.
  std::uint64_t ring_version = 0;
  std::vector<RingMove> moves;         // The latest few, oldest first.
  std::optional<bool> etcd_reachable;  // Unset without etcd.
  std::string etcd_error;              // Why etcd is not reachable.
  std::string balancer_error;          // Why this node's part in balancing fails, if it does.
  std::string compaction_error;        // Why this node, as the balancer, cannot compact etcd.
  bool may_serve = true;
  Position purge_position = 0;
  std::uint64_t unlogged_purges = 0;  // Made here, and waiting for etcd.
  std::uint64_t expiries = 0;         // How often all that is stored was made stale.
};

struct LoggedPurge {
  Position position = 0;             // 0 if it is not in the log, or not yet.
  std::vector<std::string> members;  // Who must hear of it, this node too.
  // After this long, a member that did not confirm has either applied it or stopped serving from
  // its store.
  Duration holds_after{0};
};

// What a coordinator needs of its node. It calls from one thread, which is no network thread. A
// callback may run on any thread or inline, and may be dropped when the node stops.
class Host {
 public:
  using OnDurable = std::function<void(bool durable)>;
  using OnStandings = std::function<void(std::vector<std::string>)>;

  virtual ~Host() = default;

  // `previous` is null if there was none. `ring` need not hold this node.
  virtual void set_ring(RingPtr ring, RingPtr previous) = 0;
  // On this node alone. It holds from before the call returns. Throws UserError for a bad URL.
  virtual void apply_purge(const cache::Purge& purge, OnDurable done) = 0;
  // A soft purge of everything, which also holds from before the call returns.
  virtual void expire_all(OnDurable done) = 0;
  // A soft-purged object that was fetched before `time` may have missed a hard purge, so neither
  // stale-while-revalidate nor stale-if-error applies to it. Not durable: it is said at each start.
  virtual void forbid_stale_before(Time time) = 0;
  // Ends the window, and gives its ring::Summary, serialised. Empty on a dispatcher.
  virtual std::string take_summary() = 0;
  // Asks every other member of the ring for its Coordinator::standing(), also those taken for down,
  // and gives the answers that came within `timeout`.
  virtual void ask_standings(Duration timeout, OnStandings done) = 0;
};

// Any thread may call it, and no call blocks but stop(). A callback runs once, on any thread or
// inline, also after stop().
class Coordinator {
 public:
  virtual ~Coordinator() = default;

  // Sets the first ring before it returns. `host` must live until stop() has returned.
  virtual void start(Host& host) = 0;
  // Gives this node's keys to the others. It goes on hearing of purges while it drains.
  virtual void leave() = 0;
  // Returns once the host is no longer called.
  virtual void stop() = 0;

  // False while this node may have missed a purge. It must then answer nothing from its store or
  // RAM: clients go to the owner or the origin, and peers are refused. Cheap enough for every hit.
  virtual bool may_serve() const = 0;
  // Sent with every request to a peer, which must reach it before it answers from its store.
  virtual Position position() const = 0;
  // Whether all purges up to `position` hold here. Also cheap enough for every hit.
  virtual bool has_reached(Position position) const = 0;
  // Calls `done` with true as soon as they hold. False comes within a second, and at once without
  // etcd.
  virtual void reach(Position position, std::function<void(bool)> done) = 0;
  // One short line of ASCII, for Host::ask_standings.
  virtual std::string standing() const = 0;

  // For a purge that is made on this node, and whose URL has been checked. Every member must then
  // apply it, this node too. If it gets no position, it is logged when etcd is back. Answers within
  // two seconds, and at once while etcd is known to be down.
  virtual void log_purge(cache::Purge purge, std::function<void(LoggedPurge)> done) = 0;

  virtual Coordination status() const = 0;
};

}  // namespace larder::cluster
