#include "server/cluster/fixed_list.hpp"

#include <algorithm>

#include "base/error.hpp"

namespace larder::cluster {
namespace {

constexpr std::size_t kMovesKept = 32;

}  // namespace

std::vector<ring::Member> FixedList::members_in(const config::Cluster& settings) {
  std::vector<ring::Member> members;
  members.reserve(settings.peers.size() + 1);
  for (const config::Peer& peer : settings.peers) {
    members.push_back({peer.address.to_string(), peer.weight});
  }
  if (std::ranges::count(settings.peers, settings.self, &config::Peer::address) == 0) {
    members.push_back(
        {settings.self.to_string(), settings.dispatcher ? 0 : std::max(settings.weight, 1U)});
  }
  if (members.size() > ring::Ring::kMaxMembers) {
    throw UserError("cluster.peers: the most is {} nodes, with this one", ring::Ring::kMaxMembers);
  }
  for (const ring::Member& member : members) {
    if (member.name.size() <= ring::Ring::kMaxNameBytes) continue;
    throw UserError("cluster: '{}' is too long for a node's address", member.name);
  }
  std::ranges::sort(members, {}, &ring::Member::name);
  return members;
}

FixedList::FixedList(const config::Cluster& settings, const Clock& clock)
    : clock_(clock),
      self_(settings.self.to_string()),
      ring_(std::make_shared<const ring::Ring>(members_in(settings))) {}

void FixedList::start(Host& host) {
  host_ = &host;
  // Whether this node is new or was away, the others have had its keys.
  const bool is_listed = ring_->find(self_) != nullptr;
  host.set_ring(ring_,
                is_listed ? std::make_shared<const ring::Ring>(ring_->without(self_)) : nullptr);
}

void FixedList::set_members(const config::Cluster& settings) {
  std::vector<ring::Member> members = members_in(settings);
  const RingPtr before = ring_;
  if (members == before->members()) return;
  const auto after = std::make_shared<const ring::Ring>(std::move(members), before->version() + 1);
  host_->set_ring(after, before);
  const std::lock_guard lock(mutex_);
  note_changes(*before, *after);
  ring_ = after;
}

void FixedList::note_changes(const ring::Ring& before, const ring::Ring& after) {
  const auto note = [&](const char* kind, const std::string& from, const std::string& to) {
    if (moves_.size() == kMovesKept) moves_.erase(moves_.begin());
    moves_.push_back({after.version(), clock_.now(), kind, from, to});
  };
  for (const ring::Member& member : before.members()) {
    if (after.find(member.name) == nullptr) note("leave", member.name, "");
  }
  for (const ring::Member& member : after.members()) {
    const ring::Member* was = before.find(member.name);
    if (was == nullptr) note("join", "", member.name);
    if (was != nullptr && was->weight != member.weight) note("weight", member.name, member.name);
  }
}

void FixedList::log_purge(cache::Purge /*purge*/, std::function<void(LoggedPurge)> done) {
  done({.members = status().members});
}

Coordination FixedList::status() const {
  const std::lock_guard lock(mutex_);
  Coordination status{.ring_version = ring_->version(), .moves = moves_};
  for (const ring::Member& member : ring_->members()) status.members.push_back(member.name);
  return status;
}

}  // namespace larder::cluster
