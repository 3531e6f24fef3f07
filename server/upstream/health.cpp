#include "server/upstream/health.hpp"

#include "server/upstream/fetch.hpp"

namespace larder::upstream {
namespace {

constexpr std::size_t kMaxHead = 64 * kKiB;

// Unset if this node lacked a descriptor, which says nothing about the server.
net::Task<std::optional<bool>> passes(Pool& pool, std::shared_ptr<Upstream> upstream,
                                      std::shared_ptr<Server> server) {
  const config::HealthCheck check = *upstream->settings().health_check;
  Request request{.target = check.path};
  request.fields.add("User-Agent", "larder-health-check");
  request.fields.add("Connection", "close");
  Fetch fetch(pool, std::move(upstream), std::move(request), kMaxHead);
  fetch.probe(std::move(server), check.timeout);
  while (fetch.response().status < 200) {
    const bool answered = co_await fetch.read_head();
    if (fetch.failure() == Failure::descriptors) co_return std::nullopt;
    if (!answered) co_return false;
  }
  co_return fetch.response().status < 400;
}

net::Task<> watch(Pool& pool, std::weak_ptr<Upstream> watched, std::size_t index) {
  while (auto upstream = watched.lock()) {
    const Duration interval = upstream->settings().health_check->interval;
    const std::shared_ptr<Server> server = upstream->servers()[index];
    const std::optional<bool> passed = co_await passes(pool, upstream, server);
    upstream.reset();
    if (pool.loop().stopping()) co_return;
    if (passed) server->note_check(*passed);
    co_await pool.loop().sleep(interval);
  }
}

}  // namespace

void start_health_checks(Pool& pool, const std::shared_ptr<Upstream>& upstream) {
  if (!upstream->settings().health_check) return;
  for (std::size_t index = 0; index < upstream->servers().size(); ++index) {
    pool.loop().post([&pool, watched = std::weak_ptr(upstream), index] {
      pool.loop().spawn(watch(pool, watched, index));
    });
  }
}

}  // namespace larder::upstream
