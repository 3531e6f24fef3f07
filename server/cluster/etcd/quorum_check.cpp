#include "server/cluster/etcd/quorum_check.hpp"

#include <algorithm>
#include <set>

namespace larder::cluster::etcd {

QuorumCheck::Result QuorumCheck::evaluate(const ring::Ring& ring,
                                          std::span<const Standing> standings,
                                          bool was_away) const {
  Result result;
  std::set<std::string_view> without_etcd{self_};
  std::set<std::string_view> lost{self_};
  std::set<std::string_view> were_in_touch{self_};
  for (const Standing& standing : standings) {
    if (standing.touch == Standing::Touch::unbroken) result.is_vouched_for = true;
    if (standing.touch != Standing::Touch::none && ring.find(standing.name) != nullptr) {
      were_in_touch.insert(standing.name);
    }
    if (standing.contact != Standing::Contact::good && ring.find(standing.name) != nullptr) {
      without_etcd.insert(standing.name);
      if (standing.contact == Standing::Contact::lost) lost.insert(standing.name);
    }
    result.furthest = std::max(result.furthest, standing.position);
    const auto known = peers_.find(standing.name);
    const LastSeen before = known == peers_.end() ? LastSeen() : known->second;
    const bool is_news = standing.unlogged != 0 && standing.unlogged != before.unlogged;
    const bool may_not_list_us = standing.ring_version != ring.version();
    if (is_news && (was_away || before.silent || may_not_list_us)) result.missed_unlogged = true;
  }
  const std::size_t all = ring.members().size() + (ring.find(self_) == nullptr ? 1 : 0);
  result.etcd_is_down = 2 * without_etcd.size() > all;
  result.etcd_is_lost = 2 * lost.size() > all;
  result.all_only_lapsed = were_in_touch.size() == all;
  return result;
}

void QuorumCheck::remember(const ring::Ring& ring, std::span<const Standing> standings,
                           bool settled) {
  for (const ring::Member& member : ring.members()) {
    const auto standing = std::ranges::find(standings, member.name, &Standing::name);
    if (standing == standings.end()) {
      peers_[member.name].silent = true;
    } else if (settled) {
      peers_[member.name] = {.unlogged = standing->unlogged};
    }
  }
}

}  // namespace larder::cluster::etcd
