#pragma once

#include "server/cluster/etcd/client.hpp"
#include "server/cluster/etcd/records.hpp"
#include "server/cluster/state/state_files.hpp"

namespace larder::cluster::etcd {

// The versioned ring: in etcd, on this node's disk, and in memory.
//
// A small stamp beside it says when to read it. Stamps are compared as text, and not by etcd's
// revisions, which go back in a restore.
class SharedRing {
 public:
  // Gives the host the saved ring, or else one of `self` alone, with version 0.
  SharedRing(Client& client, StateFiles& files, Host& host, const ring::Member& self);

  // Takes etcd's ring if `stamp` is new.
  net::Task<> follow(const std::optional<std::string>& stamp);
  // Does nothing unless `leader` is the balancer's lease, and etcd's ring is the one last followed.
  net::Task<> publish(ring::Ring next, std::vector<RingMove> moves, Lease leader);

  const ring::Ring& ring() const { return *record_.ring; }
  const std::vector<RingMove>& moves() const { return record_.moves; }
  // False if etcd has no ring, or one that cannot be read.
  bool is_published() const { return published_; }

 private:
  void adopt(RingRecord record, std::string bytes);

  Client& client_;
  StateFiles& files_;
  Host& host_;
  RingRecord record_;
  std::optional<std::string> stamp_;
  bool published_ = false;
};

}  // namespace larder::cluster::etcd
