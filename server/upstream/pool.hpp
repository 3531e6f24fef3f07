#pragma once

#include <deque>
#include <unordered_map>

#include "base/descriptors.hpp"
#include "server/upstream/http_client.hpp"

namespace larder::upstream {

// The idle origin connections of one loop. It must outlive the loop's thread.
class Pool {
 public:
  explicit Pool(net::Loop& loop);

  net::Loop& loop() const { return loop_; }
  // The most recently used idle connection to `server`, or null.
  std::unique_ptr<Connection> take(Server& server);
  // `response` is the last that came on the connection. Its Keep-Alive may shorten the idle time.
  void keep(std::unique_ptr<Connection> connection, const config::Origin& settings,
            http::FieldsView response);

  // Call it before the loop starts. `close_idle_client` frees a descriptor soon, if it can.
  void keep_within(const DescriptorBudget& budget, std::function<void()> close_idle_client);
  // Whether a new connection would leave the reserved descriptors alone.
  bool has_descriptor() const { return !budget_ || budget_->has_room(); }
  // Closes idle connections until a descriptor is free. False after `timeout`.
  net::Task<bool> await_descriptor(Duration timeout);

 private:
  net::Task<> close_idle_connections();
  bool close_one();

  net::Loop& loop_;
  std::optional<DescriptorBudget> budget_;
  std::function<void()> close_idle_client_;
  std::unordered_map<const Server*, std::deque<std::unique_ptr<Connection>>> idle_;
};

}  // namespace larder::upstream
