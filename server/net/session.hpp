#pragma once

#include <string_view>

#include "server/net/exchange.hpp"

namespace larder::net {

// Serves one client connection in one protocol.
class Session {
 public:
  virtual ~Session() = default;

  // Returns when the connection is over and every handler that it started has returned.
  virtual Task<> run() = 0;
  // Finish the requests under way, take no more, and end.
  virtual void drain() = 0;
  // The monotonic time since which it has had no request to serve. Unset while it has one.
  virtual std::optional<Duration> idle_since() const = 0;
  // Ends an idle connection at once.
  virtual void close_idle() = 0;
};

std::unique_ptr<Session> make_http1_session(Stream& stream, const Client& client, Handler& handler);
std::unique_ptr<Session> make_http2_session(Stream& stream, const Client& client, Handler& handler);

}  // namespace larder::net
