#include "policies/ring/ring.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "base/error.hpp"
#include "base/hash.hpp"
#include "policies/ring/mix.hpp"
#include "policies/ring/packing.hpp"

namespace larder::ring {
namespace {

constexpr Format kRingFormat{"ring", "LRNG", 1};

void check_sorted_members(const std::vector<Member>& members) {
  if (members.size() > Ring::kMaxMembers) {
    throw UserError("a ring has at most {} members, not {}", Ring::kMaxMembers, members.size());
  }
  for (const Member& member : members) {
    if (member.name.empty() || member.name.size() > Ring::kMaxNameBytes) {
      throw UserError("a member's name has 1 to {} bytes, not {}", Ring::kMaxNameBytes,
                      member.name.size());
    }
  }
  const auto twin = std::ranges::adjacent_find(members, {}, &Member::name);
  if (twin != members.end()) throw UserError("the member {} is named twice", twin->name);
}

}  // namespace

std::uint64_t key_hash(std::string_view key) {
  return hash64(key);
}

Ring::Ring(std::vector<Member> members, std::uint64_t version)
    : version_(version), members_(std::move(members)) {
  std::ranges::sort(members_, {}, &Member::name);
  check_sorted_members(members_);
  for (const Member& member : members_) {
    if (member.weight == 0) continue;
    bidders_.push_back({hash64(member.name), 1 / static_cast<double>(member.weight),
                        static_cast<Index>(index_of(member))});
  }
  if (bidders_.empty()) return;
  homes_.resize(kArcs);
  for (std::uint32_t arc = 0; arc < kArcs; ++arc) homes_[arc] = *draw(arc, {});
  owners_ = homes_;
  number_virtual_nodes();
}

// Each bid is exponential, at the rate of the bidder's weight, so the chance of the lowest bid is
// the bidder's part of all weight.
std::optional<Ring::Index> Ring::draw(std::uint32_t arc,
                                      std::span<const Member* const> taken) const {
  const std::uint64_t salt = mix(arc);
  std::optional<Index> winner;
  double lowest = std::numeric_limits<double>::infinity();
  for (const Bidder& bidder : bidders_) {
    const auto bits = static_cast<std::int64_t>(mix(bidder.seed ^ salt) >> 11);
    const double uniform = static_cast<double>(bits) * 0x1p-53;
    // -log(1 - u) is at least u, which spares most bidders the logarithm.
    if (uniform * bidder.handicap >= lowest) continue;
    if (std::ranges::find(taken, &members_[bidder.member]) != taken.end()) continue;
    const double bid = -std::log(1 - uniform) * bidder.handicap;
    if (bid >= lowest) continue;
    lowest = bid;
    winner = bidder.member;
  }
  return winner;
}

void Ring::number_virtual_nodes() {
  double total = 0;
  for (const Member& member : members_) total += static_cast<double>(member.weight);
  const double per_weight = static_cast<double>(kVirtualNodesPerMember * bidders_.size()) / total;
  first_virtual_ = {0};
  for (const Member& member : members_) {
    const auto count = std::lround(static_cast<double>(member.weight) * per_weight);
    const auto least = member.weight == 0 ? 0L : 1L;
    first_virtual_.push_back(first_virtual_.back() +
                             static_cast<std::uint32_t>(std::max(count, least)));
  }
}

const Member* Ring::find(std::string_view name) const {
  const auto found = std::ranges::lower_bound(members_, name, std::less<>(), &Member::name);
  return found != members_.end() && found->name == name ? &*found : nullptr;
}

std::span<const Member*> Ring::owners(std::uint64_t hash, std::span<const Member*> out) const {
  out = out.first(std::min(out.size(), bidders_.size()));
  if (out.empty()) return out;
  out[0] = owner(hash);
  for (std::size_t i = 1; i < out.size(); ++i) {
    out[i] = &members_[*draw(arc_of(hash), out.first(i))];
  }
  return out;
}

Ring Ring::with_members(std::vector<Member> members) const {
  Ring next(std::move(members), version_ + 1);
  if (next.owners_.empty()) return next;
  std::vector<const Member*> stayed(members_.size());
  std::vector<bool> grew(next.members_.size(), true);
  for (const Member& member : members_) {
    const Member* now = next.find(member.name);
    if (now == nullptr || now->weight == 0) continue;
    stayed[index_of(member)] = now;
    grew[next.index_of(*now)] = now->weight > member.weight;
  }
  for (std::size_t arc = 0; arc < owners_.size(); ++arc) {
    const Member* keeper = stayed[owners_[arc]];
    if (owners_[arc] == homes_[arc] || keeper == nullptr) continue;
    const Index home = next.homes_[arc];
    const bool won = grew[home] && stayed[homes_[arc]] != &next.members_[home];
    if (!won) next.owners_[arc] = static_cast<Index>(next.index_of(*keeper));
  }
  return next;
}

Ring Ring::with(Member member) const {
  std::vector<Member> members = members_;
  std::erase_if(members, [&](const Member& other) { return other.name == member.name; });
  members.push_back(std::move(member));
  return with_members(std::move(members));
}

Ring Ring::without(std::string_view name) const {
  std::vector<Member> members = members_;
  std::erase_if(members, [&](const Member& member) { return member.name == name; });
  return with_members(std::move(members));
}

Ring Ring::after(const Move& move) const {
  const Member* from = find(move.from);
  const Member* to = find(move.to);
  if (from == nullptr || to == nullptr || from == to || to->weight == 0) {
    throw UserError("a move needs two members that have weight, not {} and {}", move.from, move.to);
  }
  Ring next = *this;
  ++next.version_;
  for (std::uint32_t arc = 0; arc < kArcs; ++arc) {
    if (owners_[arc] == index_of(*from) && virtual_node(start_of(arc)) == move.virtual_node) {
      next.owners_[arc] = static_cast<Index>(index_of(*to));
    }
  }
  if (next.owners_ == owners_) {
    throw UserError("{} owns nothing of virtual node {}", move.from, move.virtual_node);
  }
  return next;
}

std::uint32_t Ring::virtual_node(std::uint64_t hash) const {
  const std::uint32_t arc = arc_of(hash);
  const std::size_t home = homes_[arc];
  const std::uint64_t count = first_virtual_[home + 1] - first_virtual_[home];
  return first_virtual_[home] + static_cast<std::uint32_t>((arc * count) >> kArcBits);
}

std::vector<double> Ring::shares() const {
  std::vector<double> shares(members_.size());
  for (const Index member : owners_) shares[member] += 1.0 / kArcs;
  return shares;
}

double Ring::moved_share() const {
  std::size_t moved = 0;
  for (std::size_t arc = 0; arc < owners_.size(); ++arc) {
    if (owners_[arc] != homes_[arc]) ++moved;
  }
  return static_cast<double>(moved) / kArcs;
}

// The homes follow from the members, so only the arcs that were moved are written: each as its
// distance from the one before, and its owner. A distance of 0 ends them.
std::string Ring::serialise() const {
  Packer out(kRingFormat);
  out.number(version_);
  out.number(members_.size());
  for (const Member& member : members_) {
    out.text(member.name);
    out.number(member.weight);
  }
  std::size_t passed = 0;
  for (std::size_t arc = 0; arc < owners_.size(); ++arc) {
    if (owners_[arc] == homes_[arc]) continue;
    out.number(arc + 1 - passed);
    out.number(owners_[arc]);
    passed = arc + 1;
  }
  out.number(0);
  return std::move(out).finish();
}

Ring Ring::parse(std::string_view bytes) {
  Unpacker in(kRingFormat, bytes);
  const std::uint64_t version = in.number("the version", UINT64_MAX - 1);
  std::vector<Member> members(in.number("the number of members", kMaxMembers));
  for (Member& member : members) {
    member.name = in.text("the length of a name", kMaxNameBytes);
    member.weight = in.number("a weight");
  }
  if (!std::ranges::is_sorted(members, {}, &Member::name)) in.fail("its members are out of order");
  Ring ring(std::move(members), version);
  std::size_t passed = 0;
  while (const auto step = in.number("the step to a moved arc", ring.owners_.size() - passed)) {
    passed += step;
    const std::uint64_t owner = in.number("an arc's owner", ring.members_.size() - 1);
    if (ring.members_[owner].weight == 0) in.fail("a member without weight owns an arc");
    ring.owners_[passed - 1] = static_cast<Index>(owner);
  }
  in.finish();
  return ring;
}

}  // namespace larder::ring
