#pragma once

#include "server/cache/fill/peer_fill.hpp"
#include "server/cluster/call.hpp"
#include "server/cluster/cluster_state.hpp"

namespace larder::cluster {

// The body of a peer's response. If the peer fails, its bytes are `lost`: another source may have
// them.
class PeerBody final : public cache::SequentialBody {
 public:
  explicit PeerBody(Call& call) : SequentialBody(cache::Piece::Status::lost), call_(call) {}

  bool has_more_waiting() override { return call_.has_more_waiting(); }

 private:
  net::Task<net::BodyPiece> read_next(bool /*is_skipping*/) override { return call_.read_body(); }

  Call& call_;
};

// After keys have moved, their new owner asks the old one before the origin. Null unless there is a
// former owner, which has a fresh response that no purge known here covers.
net::Task<std::unique_ptr<cache::PeerFill>> ask_former_owner(ClusterState& cluster, ViewPtr view,
                                                             cache::Worker& worker,
                                                             const cache::FetchRequest& fetch);

}  // namespace larder::cluster
