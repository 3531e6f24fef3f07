#pragma once

#include <memory>
#include <unordered_set>
#include <vector>

#include "server/net/acceptor.hpp"
#include "server/net/client_limits.hpp"
#include "server/net/session.hpp"
#include "server/net/tls.hpp"

namespace larder::net {

// The client connections of one loop, from the PROXY header and the TLS handshake to the close.
// It must outlive the loop's thread.
class Frontend {
 public:
  struct Settings {
    std::shared_ptr<const ServerTls> tls;  // Needed if any listener has TLS.
    std::vector<IpNetwork> trusted_proxies;
  };

  Frontend(Loop& loop, Handler& handler, ClientLimits& limits)
      : loop_(loop), handler_(handler), limits_(limits) {}

  // Any thread may call these. `listener` must outlive the connection.
  void configure(Settings settings);
  void adopt(const Accepted& accepted, const config::Listener& listener);
  // Lets the requests under way finish, and then closes their connections.
  void drain();

 private:
  Task<> serve(Accepted accepted, const config::Listener& listener);
  Task<> converse(Stream& stream, const Client& client);

  Loop& loop_;
  Handler& handler_;
  ClientLimits& limits_;
  Settings settings_;
  std::unordered_set<Session*> sessions_;
  bool draining_ = false;
};

}  // namespace larder::net
