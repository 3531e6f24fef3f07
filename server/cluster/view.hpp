#pragma once

#include "server/cluster/peer.hpp"

namespace larder::cluster {

class QueueFile;

// The cluster as this node sees it. It never changes: a new ring or a reload makes a new one, and a
// request keeps the one that it began with.
struct View {
  struct Earlier {
    RingPtr ring;
    Duration asked_until;  // Monotonic.
  };

  struct Absent {
    PeerPtr peer;
    Duration queued_until;  // Monotonic.
  };

  const config::Cluster& settings() const { return link->settings; }
  // Null for this node.
  const PeerPtr& peer(const ring::Member& member) const { return peers[ring->index_of(member)]; }
  // Null for this node, and for one that is not in the ring.
  PeerPtr peer_named(std::string_view name) const {
    const ring::Member* member = ring->find(name);
    return member != nullptr ? peer(*member) : nullptr;
  }
  // Like peer_named(), but it also finds an absent peer.
  PeerPtr known_peer(std::string_view name) const {
    for (const Absent& one : absent) {
      if (one.peer->name() == name) return one.peer;
    }
    return peer_named(name);
  }
  std::vector<PeerPtr> others() const {
    std::vector<PeerPtr> found = peers;
    std::erase(found, nullptr);
    return found;
  }

  bool owns(std::uint64_t hash) const { return self != nullptr && ring->owner(hash) == self; }
  bool may_use_store() const { return !settings().dispatcher && coordinator->may_serve(); }

  std::shared_ptr<const Link> link;
  std::shared_ptr<Coordinator> coordinator;
  RingPtr ring;
  const ring::Member* self = nullptr;  // Null if it is not in the ring.
  std::vector<PeerPtr> peers;          // In the order of the ring's members.
  std::vector<double> shares;          // In the same order.
  std::vector<Earlier> earlier;        // The latest first.
  // Peers that have lately left the ring, and may come back with what they stored.
  std::vector<Absent> absent;
  QueueFile* queue_file = nullptr;  // Null with etcd, whose log keeps the purges.
  bool keeps_hot_copies = false;
  bool is_balanced = false;
};

using ViewPtr = std::shared_ptr<const View>;

}  // namespace larder::cluster
