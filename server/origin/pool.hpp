#pragma once

#include <deque>
#include <unordered_map>

#include "server/net/http1_reader.hpp"
#include "server/origin/server.hpp"

namespace larder::origin {

struct Connection {
  Connection(net::Loop& loop, std::shared_ptr<Server> to, const IpAddress& at);
  ~Connection();
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;

  // For a stream, which never returns to the pool.
  void stop_counting();

  std::shared_ptr<Server> server;
  IpAddress address;
  net::Stream stream;
  net::Http1Reader reader;
  Duration idle_until{0};
  bool counted = true;
};

// The idle origin connections of one loop. It must outlive the loop's thread.
class Pool {
 public:
  explicit Pool(net::Loop& loop);

  net::Loop& loop() const { return loop_; }
  // The one that was used last, or null.
  std::unique_ptr<Connection> take(Server& server);
  // `response` is the last that came on it.
  void keep(std::unique_ptr<Connection> connection, const config::Origin& settings,
            http::FieldsView response);

 private:
  net::Task<> close_idle_connections();

  net::Loop& loop_;
  std::unordered_map<const Server*, std::deque<std::unique_ptr<Connection>>> idle_;
};

}  // namespace larder::origin
