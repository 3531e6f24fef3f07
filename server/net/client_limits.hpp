#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <unordered_map>
#include <vector>

#include "config/config.hpp"

namespace larder::net {

// Counts what clients hold and ask for, across all loops. A client is an IPv4 address or an IPv6
// /64. Any thread may call it.
class ClientLimits {
 public:
  // Gives back what was taken when it is destroyed.
  class Permit {
   public:
    explicit Permit(ClientLimits& owner) : owner_(owner) {}
    ~Permit();
    Permit(const Permit&) = delete;
    Permit& operator=(const Permit&) = delete;

    // Each counts the connection, and tells whether it is within the limit.
    bool enter(const config::Limits& limits);
    bool enter_as(const IpAddress& client, const config::Limits& limits);
    // Undoes enter_as(), for a connection that turns out to carry many clients.
    void exempt_client();
    // Counts a refusal. False if so many 503s are being sent that this one should be skipped.
    bool refuse();

   private:
    ClientLimits& owner_;
    bool entered_ = false;
    bool refused_ = false;
    std::optional<std::uint64_t> client_;
  };

  ClientLimits();

  // Whether the client is within its request rate.
  bool admits_request(const IpAddress& client, const config::Limits& limits, Duration now);

  std::uint64_t open_connections() const { return open_; }
  std::uint64_t refused_connections() const { return refusals_; }

 private:
  std::uint64_t identify(const IpAddress& client) const;

  std::uint64_t seed_;
  std::atomic<std::uint64_t> open_{0};
  std::atomic<std::uint64_t> refusing_{0};
  std::atomic<std::uint64_t> refusals_{0};
  std::mutex mutex_;
  std::unordered_map<std::uint64_t, std::uint32_t> open_by_client_;
  // The rate limit is GCRA. This is each slot's theoretical arrival time, in nanoseconds.
  std::vector<std::atomic<std::int64_t>> arrival_times_;
};

}  // namespace larder::net
