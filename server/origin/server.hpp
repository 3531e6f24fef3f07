#pragma once

#include <array>
#include <atomic>
#include <list>
#include <memory>
#include <mutex>
#include <vector>

#include "base/log.hpp"
#include "config/config.hpp"
#include "server/net/loop.hpp"
#include "server/net/resolve.hpp"
#include "server/net/thread_pool.hpp"
#include "server/origin/places.hpp"

namespace larder::origin {

// Looks names up off the network threads.
struct Dns {
  explicit Dns(net::Resolver with) : resolver(std::move(with)) {}

  net::Resolver resolver;
  net::ThreadPool threads{"larder-dns", 4, 4096};
};

// One URL of an origin: its addresses, its health and the requests under way. All loops share it.
class Server : public std::enable_shared_from_this<Server> {
 public:
  Server(ServerUrl url, const config::Origin& settings, const Clock& clock, Dns& dns);

  const ServerUrl& url() const { return url_; }

  // Old addresses serve while they are renewed, and stay if that fails. Waits only when there are
  // none, or none could be reached.
  net::Task<net::Resolved> addresses(net::Loop& loop);
  bool has_address(const IpAddress& address);

  // Whether it passes its health check, and has answered since it last failed a request.
  bool healthy() const { return passing_ && !unreachable_; }
  // Whether a request should go to it. While it is down, one may try every few seconds.
  bool admit();
  void note_reached();
  void note_unreachable(std::string_view cause);
  void note_check(bool passed);
  // Logs why requests fail although it may be up. Each kind has its own rate limit.
  enum class Trouble { busy, descriptors, bad_head, abandoned };
  void warn(Trouble kind, std::string_view text);

  Places places;
  // An upload lasts as long as its client likes, so it needs one of these fewer places too.
  Places upload_places;
  std::atomic<std::uint32_t> open_connections{0};
  // Of the requests that wait for a place, those that have a client.
  std::atomic<int> waiting_clients{0};

 private:
  void renew_if_due();
  void set_addresses(net::Resolved resolved);

  const ServerUrl url_;
  const config::Origin settings_;
  const Clock& clock_;
  Dns& dns_;

  std::mutex mutex_;
  net::Resolved resolved_;
  Duration resolved_at_{0};
  Duration renew_at_{0};
  bool resolving_ = false;
  std::list<std::shared_ptr<net::Signal>> awaiting_addresses_;

  std::array<log::RateLimit, 4> trouble_logs_;
  std::atomic<bool> unreachable_{false};
  std::atomic<Duration> shunned_until_{Duration(0)};
  std::atomic<bool> passing_{true};
  std::uint32_t contrary_checks_ = 0;  // Touched by the health check alone.
};

}  // namespace larder::origin
