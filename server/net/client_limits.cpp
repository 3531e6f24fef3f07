#include "server/net/client_limits.hpp"

#include <utility>

#include "base/hash.hpp"
#include "base/random_id.hpp"

namespace larder::net {
namespace {

constexpr std::uint64_t kMaxRefusing = 256;
// Clients that hash alike share a rate. The seed is secret, so none can choose whom it shares with.
constexpr std::size_t kRateSlots = 1 << 17;

}  // namespace

ClientLimits::ClientLimits() : seed_(random_id()), arrival_times_(kRateSlots) {}

std::uint64_t ClientLimits::identify(const IpAddress& client) const {
  const auto* bytes = reinterpret_cast<const char*>(client.bytes.data());
  return hash64(std::string_view(bytes, client.is_v4() ? 16 : 8), seed_);
}

bool ClientLimits::admits_request(const IpAddress& client, const config::Limits& limits,
                                  Duration now) {
  if (limits.requests_per_second == 0) return true;
  const std::int64_t interval = std::nano::den / limits.requests_per_second;
  const std::int64_t burst =
      interval * (limits.request_burst != 0 ? limits.request_burst : limits.requests_per_second);
  const std::int64_t moment = std::chrono::nanoseconds(now).count();
  std::atomic<std::int64_t>& slot = arrival_times_[identify(client) % kRateSlots];
  for (std::int64_t before = slot;;) {
    const std::int64_t after = std::max(before, moment) + interval;
    if (after - moment > burst) return false;
    if (slot.compare_exchange_weak(before, after)) return true;
  }
}

ClientLimits::Permit::~Permit() {
  if (entered_) --owner_.open_;
  if (refused_) --owner_.refusing_;
  exempt_client();
}

void ClientLimits::Permit::exempt_client() {
  if (!client_) return;
  const std::lock_guard lock(owner_.mutex_);
  if (--owner_.open_by_client_[*client_] == 0) owner_.open_by_client_.erase(*client_);
  client_.reset();
}

bool ClientLimits::Permit::enter(const config::Limits& limits) {
  entered_ = true;
  return ++owner_.open_ <= limits.connections;
}

bool ClientLimits::Permit::enter_as(const IpAddress& client, const config::Limits& limits) {
  if (limits.connections_per_client == 0) return true;
  const std::uint64_t id = owner_.identify(client);
  const std::lock_guard lock(owner_.mutex_);
  std::uint32_t& open = owner_.open_by_client_[id];
  if (open >= limits.connections_per_client) return false;
  ++open;
  client_ = id;
  return true;
}

bool ClientLimits::Permit::refuse() {
  if (std::exchange(entered_, false)) --owner_.open_;
  ++owner_.refusals_;
  refused_ = true;
  return ++owner_.refusing_ <= kMaxRefusing;
}

}  // namespace larder::net
