#include "server/cluster/etcd/leader.hpp"

#include <algorithm>

#include "base/error.hpp"
#include "server/cluster/etcd/membership.hpp"

namespace larder::cluster::etcd {
namespace {

constexpr std::size_t kWindowsOfHistory = 10;

std::vector<RingMove> changes_of_members(const ring::Ring& before, const ring::Ring& after) {
  std::vector<RingMove> changes;
  for (const ring::Member& member : before.members()) {
    if (after.find(member.name) == nullptr) {
      changes.push_back({.kind = "leave", .from = member.name});
    }
  }
  for (const ring::Member& member : after.members()) {
    const ring::Member* old = before.version() == 0 ? nullptr : before.find(member.name);
    if (old == nullptr) {
      changes.push_back({.kind = "join", .to = member.name});
    } else if (old->weight != member.weight) {
      changes.push_back({.kind = "weight", .from = member.name, .to = member.name});
    }
  }
  return changes;
}

}  // namespace

Leader::Leader(Client& client, SharedRing& shared, const config::Config& config)
    : client_(client),
      shared_(shared),
      window_(config.cluster->window),
      adaptive_(config.cluster->dispatch == config::Dispatch::adaptive),
      balancer_({.by_bytes = config.objective == "bytes"}),
      last_window_(due_window()) {}

std::int64_t Leader::due_window() const {
  return window_number(system_clock().now() - window_ / 2, window_);
}

net::Task<> Leader::admit_members(Lease lease, bool may_remove) {
  Transaction reading;
  reading.get(kMembers, end_of(kMembers), ring::Ring::kMaxMembers + 1);
  const TransactionResult seen = co_await client_.run(reading);
  std::vector<ring::Member> members = members_in(seen.found[0]);
  const ring::Ring& current = shared_.ring();
  for (const ring::Member& member : current.members()) {
    if (!may_remove && std::ranges::count(members, member.name, &ring::Member::name) == 0) {
      members.push_back(member);
    }
  }
  std::ranges::sort(members, {}, &ring::Member::name);
  if (shared_.is_published() && members == current.members()) co_return;
  ring::Ring next = current.with_members(std::move(members));
  std::vector<RingMove> changes = changes_of_members(current, next);
  co_await shared_.publish(std::move(next), std::move(changes), lease);
}

bool Leader::begin_window() {
  const std::int64_t due = due_window();
  return std::exchange(last_window_, due) != due;
}

std::optional<std::int64_t> Leader::revision_to_compact(std::int64_t revision) {
  if (!revisions_.empty() && revision < revisions_.back()) revisions_.clear();
  revisions_.push_back(revision);
  if (revisions_.size() <= kWindowsOfHistory) return std::nullopt;
  const std::int64_t oldest = revisions_.front();
  revisions_.pop_front();
  if (oldest == revisions_.front()) return std::nullopt;
  return oldest;
}

net::Task<> Leader::balance(Lease lease) {
  if (!adaptive_) co_return;
  Transaction taking;
  taking.if_lease(kBalancer, lease);
  taking.get(kSummaries, end_of(kSummaries), ring::Ring::kMaxMembers);
  taking.erase(kSummaries, end_of(kSummaries));
  const TransactionResult taken = co_await client_.run(taking);
  if (!taken.succeeded) co_return;
  std::vector<ring::Summary> summaries;
  for (const KeyValue& item : taken.found[0]) {
    try {
      summaries.push_back(ring::Summary::parse(item.value));
    } catch (const UserError& error) {
      bad_summary_.warn(fmt::format("ignoring etcd's {}: {}", item.key, error.what()));
    }
  }
  const ring::Decision decision = balancer_.decide(shared_.ring(), summaries);
  if (!decision.move) co_return;
  ring::Ring next = shared_.ring().after(*decision.move);
  std::vector<RingMove> moves(1);
  moves[0] = {.kind = "move", .from = decision.move->from, .to = decision.move->to};
  co_await shared_.publish(std::move(next), std::move(moves), lease);
}

}  // namespace larder::cluster::etcd
