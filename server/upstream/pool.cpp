#include "server/upstream/pool.hpp"

#include "server/http/directives.hpp"
#include "server/http/syntax.hpp"

namespace larder::upstream {
namespace {

constexpr Duration kDescriptorPollInterval = std::chrono::milliseconds(50);

// An origin may announce when it will close, as in "Keep-Alive: timeout=5". A request that crossed
// the close would fail, and one with a body cannot be sent again.
Duration safe_idle_time(http::FieldsView response, Duration longest) {
  http::for_each_member(response, "Keep-Alive", [&](std::string_view member) {
    if (!equal_ignoring_case(take_until(member, '='), "timeout")) return;
    if (const auto stated = http::parse_delta_seconds(member)) {
      longest = std::min(longest, std::max(*stated - std::chrono::seconds(1), *stated / 2));
    }
  });
  return longest;
}

}  // namespace

Pool::Pool(net::Loop& loop) : loop_(loop) {
  loop.post([this] { loop_.spawn(close_idle_connections()); });
}

std::unique_ptr<Connection> Pool::take(Server& server) {
  auto& connections = idle_[&server];
  while (!connections.empty()) {
    std::unique_ptr<Connection> connection = std::move(connections.back());
    connections.pop_back();
    if (loop_.clock().monotonic() >= connection->idle_until) continue;
    if (server.has_address(connection->address) && connection->stream.is_quiet()) return connection;
  }
  return nullptr;
}

void Pool::keep(std::unique_ptr<Connection> connection, const config::Origin& settings,
                http::FieldsView response) {
  if (connection->server->open_connections > settings.max_connections) return;
  connection->reader.release();
  connection->idle_until =
      loop_.clock().monotonic() + safe_idle_time(response, settings.idle_timeout);
  auto& connections = idle_[connection->server.get()];
  connections.push_back(std::move(connection));
}

void Pool::keep_within(const DescriptorBudget& budget, std::function<void()> close_idle_client) {
  budget_ = budget;
  close_idle_client_ = std::move(close_idle_client);
}

bool Pool::close_one() {
  for (auto& [server, connections] : idle_) {
    if (connections.empty()) continue;
    connections.pop_front();
    return true;
  }
  return false;
}

net::Task<bool> Pool::await_descriptor(Duration timeout) {
  const Duration give_up = loop_.clock().monotonic() + timeout;
  while (!has_descriptor()) {
    if (close_one()) continue;
    close_idle_client_();
    const bool running = co_await loop_.sleep(kDescriptorPollInterval);
    if (!running || loop_.clock().monotonic() >= give_up) co_return false;
  }
  co_return true;
}

net::Task<> Pool::close_idle_connections() {
  for (bool running = true; running;) {
    running = co_await loop_.sleep(std::chrono::seconds(1));
    const Duration now = loop_.clock().monotonic();
    for (auto& [server, connections] : idle_) {
      std::erase_if(connections, [now](const auto& idle) { return idle->idle_until <= now; });
    }
    std::erase_if(idle_, [](const auto& entry) { return entry.second.empty(); });
    // Another thread may be waiting for their descriptors.
    if (!idle_.empty() && !has_descriptor()) idle_.clear();
  }
  idle_.clear();
}

}  // namespace larder::upstream
