#pragma once

#include <span>
#include <string>

#include "server/net/exchange.hpp"
#include "server/upstream/http_client.hpp"

// How a connection becomes a peer's. The caller asks for an upgrade, and each side then proves that
// it has the secret, by an HMAC of two fresh nonces. So the secret is never sent, a recording
// cannot be replayed, and no field of an ordinary request means anything to the cluster.
namespace larder::cluster {

bool is_handshake(const http::Request& request);

// Returns the cause of a failure for the log, or nothing if the other side is a peer.
net::Task<std::string_view> start_handshake(upstream::HttpClient& client, const std::string& called,
                                            const std::string& secret, Duration timeout);

// Returns the connection if the caller has one of `secrets`, and otherwise null. `called` is this
// node's name.
net::Task<net::Stream*> accept_handshake(net::Exchange& exchange, const std::string& called,
                                         std::span<const std::string> secrets, Duration timeout);

}  // namespace larder::cluster
