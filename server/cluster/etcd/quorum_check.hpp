#pragma once

#include <map>
#include <span>

#include "server/cluster/etcd/records.hpp"

namespace larder::cluster::etcd {

// Decides from the other nodes' standings whether etcd is down or this node is cut off, and whether
// this node may have missed a purge. It has no I/O and no clock.
class QuorumCheck {
 public:
  struct Result {
    // More than half of the ring, counting this node, cannot reach etcd: it is down, and it is not
    // this node that is cut off.
    bool etcd_is_down = false;
    // The same, leaving out those whose calls are only late.
    bool etcd_is_lost = false;
    // Some node holds a purge that waits for etcd, and that may not have come here.
    bool missed_unlogged = false;
    // Some node has been in touch with the log all along, so no purge lies beyond `furthest`.
    bool is_vouched_for = false;
    // Every other member has answered, and had been in touch until its lease ran out.
    bool all_only_lapsed = false;
    Position furthest = 0;
  };

  explicit QuorumCheck(std::string self) : self_(std::move(self)) {}

  // `was_away`: this node has not been serving from its store all along.
  Result evaluate(const ring::Ring& ring, std::span<const Standing> standings, bool was_away) const;
  // Notes who was silent. `settled` means that the others' unlogged purges have been dealt with.
  void remember(const ring::Ring& ring, std::span<const Standing> standings, bool settled);
  // Call it when etcd is back, since its log then has all purges.
  void forget() { peers_.clear(); }

 private:
  struct LastSeen {
    bool silent = false;
    std::uint64_t unlogged = 0;
  };

  const std::string self_;
  std::map<std::string, LastSeen> peers_;
};

}  // namespace larder::cluster::etcd
