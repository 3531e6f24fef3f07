#pragma once

#include <list>
#include <memory>
#include <vector>

#include "base/descriptors.hpp"
#include "base/log.hpp"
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
    std::optional<DescriptorBudget> descriptors;  // Unset, clients may take them all.
  };

  Frontend(Loop& loop, Handler& handler, ClientLimits& limits)
      : loop_(loop), handler_(handler), limits_(limits) {}

  // Any thread may call these. `listener` must outlive the connection.
  void configure(Settings settings);
  void adopt(const Accepted& accepted, const config::Listener& listener);
  // Lets the requests under way finish, and then closes their connections.
  void drain();

  // On the loop: closes a connection that has long been idle, to free its descriptor. False if it
  // finds none.
  bool close_idle_connection();

 private:
  struct Connection {
    Stream& stream;
    Duration accepted_at;
    Session* session = nullptr;  // Null until the handshakes are over.
    bool closing = false;

    std::optional<Duration> idle_since() const;
  };

  bool make_room_for(const Accepted& accepted);
  Task<> serve(Accepted accepted, const config::Listener& listener);
  Task<> run_session(Connection& connection, const Client& client);

  Loop& loop_;
  Handler& handler_;
  ClientLimits& limits_;
  Settings settings_;
  std::list<Connection> connections_;
  log::RateLimit shortage_log_;
  bool draining_ = false;
};

}  // namespace larder::net
