#include "server/cluster/etcd/membership.hpp"

#include <charconv>

#include "base/address.hpp"
#include "base/error.hpp"
#include "base/log.hpp"
#include "server/cluster/etcd/records.hpp"

namespace larder::cluster::etcd {
namespace {

bool is_member_name(const std::string& name) {
  try {
    return name.size() <= ring::Ring::kMaxNameBytes && parse_address(name).to_string() == name;
  } catch (const UserError&) {
    return false;
  }
}

}  // namespace

std::vector<ring::Member> members_in(const std::vector<KeyValue>& found) {
  std::vector<ring::Member> members;
  for (const KeyValue& item : found) {
    ring::Member member{.name = item.key.substr(std::string_view(kMembers).size())};
    const std::string& text = item.value;
    if (std::from_chars(text.data(), text.data() + text.size(), member.weight).ec == std::errc() &&
        is_member_name(member.name)) {
      members.push_back(std::move(member));
    }
  }
  return members;
}

net::Task<Membership::Snapshot> Membership::renew() {
  if (lease_ != 0) {
    const bool alive = co_await client_.keep_alive(lease_);
    if (!alive) lease_ = 0;
  }
  if (lease_ == 0) lease_ = co_await client_.grant(time_to_live_);
  Snapshot snapshot = co_await look();
  if (snapshot.has_no_leader) {
    Transaction campaign;
    campaign.if_lease(kBalancer, 0).put(kBalancer, self_.name, lease_);
    const TransactionResult outcome = co_await client_.run(campaign);
    snapshot.leads = outcome.succeeded;
    if (snapshot.leads) snapshot.balancer = self_.name;
  }
  co_return snapshot;
}

net::Task<Membership::Snapshot> Membership::look() {
  const std::string own_key = kMembers + self_.name;
  Transaction reading;
  reading.get(own_key).get(kBalancer).get(kRingStamp);
  const TransactionResult seen = co_await client_.run(reading);
  const auto lease_of = [&](std::size_t get) {
    return seen.found[get].empty() ? 0 : seen.found[get].front().lease;
  };
  Snapshot snapshot{.balancer = seen.value(1).value_or(""),
                    .leads = lease_of(1) == lease_,
                    .has_no_leader = lease_of(1) == 0,
                    .registered_anew = lease_of(0) != lease_,
                    .ring_stamp = seen.value(2),
                    .revision = seen.revision};
  if (!snapshot.registered_anew) co_return snapshot;

  if (registered_under_ == lease_ && lease_of(0) != 0 &&
      !std::exchange(warned_of_duplicate_, true)) {
    log::error("another node has registered as {}: give each its own cluster.self", self_.name);
  }
  Transaction registration;
  registration.put(own_key, std::to_string(self_.weight), lease_);
  co_await client_.run(registration);
  registered_under_ = lease_;
  co_return snapshot;
}

net::Task<> Membership::resign() {
  if (lease_ != 0) co_await client_.revoke(lease_);
  lease_ = 0;
}

}  // namespace larder::cluster::etcd
