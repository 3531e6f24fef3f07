#pragma once

#include "server/cluster/peer.hpp"

namespace larder::cluster {

// A peer's answer to an RPC.
struct RpcResult {
  int status = 0;  // Zero if none came.
  std::string body;
};

// One request to a peer and its response, on the pool's loop. A silent peer may only be waiting for
// the origin, so the call has it probed, and gives up when the probe fails or after `timeout`.
class Call {
 public:
  Call(upstream::Pool& pool, PeerPtr peer, Duration timeout);
  ~Call();
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;

  // Keeps a failure from counting against the peer.
  void ignore_failures() { reports_failures_ = false; }
  // For an endless stream: read_body() waits this long, but only while `listener` has its client.
  void become_stream(Duration timeout, net::Exchange& listener);

  // Sends a whole request, which must be safe to repeat, and reads the first head.
  net::Task<bool> ask(std::string request);
  // Reads the next head, after an interim response.
  net::Task<bool> read_head();
  http::Response& response() { return client_.response(); }
  net::Task<net::BodyPiece> read_body();
  bool has_more_waiting() const { return !client_.connection()->reader.unread().empty(); }

  net::Task<RpcResult> run_rpc(std::string request);

 private:
  net::Task<bool> exchange(std::string_view request);
  net::Task<std::string> connect();
  bool may_keep_waiting(Duration silence);
  void suspect();
  Duration step() const;

  upstream::Pool& pool_;
  PeerPtr peer_;
  Peer::Target target_;
  const config::Cluster& settings_;
  Duration timeout_;
  bool reports_failures_ = true;
  bool in_handshake_ = false;
  upstream::HttpClient client_;
  std::optional<net::ClientWatch> client_watch_;
};

// Runs one RPC on all of `peers` at once, and returns what each has answered within `timeout`.
net::Task<std::vector<RpcResult>> ask_all(upstream::Pool& pool, std::vector<PeerPtr> peers,
                                          std::string request, Duration timeout);

}  // namespace larder::cluster
