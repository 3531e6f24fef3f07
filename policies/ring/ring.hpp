#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace larder::ring {

// Where a cache key falls on the ring. The same on every node and in every release.
std::uint64_t key_hash(std::string_view key);

struct Member {
  std::string name;          // 1 to 255 bytes, and spelt the same on every node
  std::uint64_t weight = 1;  // Capacity, in any unit. With 0 it owns nothing.
  bool operator==(const Member&) const = default;
};

// Hands what `from` owns of one virtual node to `to`. It has meaning only for the ring that it was
// chosen on, since the numbers of virtual nodes change with the members.
struct Move {
  std::uint32_t virtual_node = 0;
  std::string from;
  std::string to;
  bool operator==(const Move&) const = default;
};

// Which member owns which key. Immutable, so any number of threads may read it. A ring holds half
// a MiB and takes about half a millisecond per member to build: share it by pointer.
//
// The circle of hashes is cut into equal arcs. Each arc has a home, the member that wins a weighted
// rendezvous draw for it, and belongs to its home until it is moved. A virtual node is a run of one
// home's arcs, and a member has virtual nodes in proportion to its weight.
class Ring {
 public:
  static constexpr std::size_t kMaxMembers = 1024;
  static constexpr std::size_t kMaxNameBytes = 255;
  static constexpr unsigned kArcBits = 17;
  static constexpr std::uint32_t kArcs = 1U << kArcBits;
  static constexpr std::uint32_t kVirtualNodesPerMember = 32;  // at the mean weight

  // No members, and version 0.
  Ring() = default;
  // The order of the members does not matter. Throws UserError if there are too many, or if a name
  // is empty, too long or given twice.
  explicit Ring(std::vector<Member> members, std::uint64_t version = 1);

  std::uint64_t version() const { return version_; }
  // Sorted by name. Every Member pointer below points into this.
  const std::vector<Member>& members() const { return members_; }
  const Member* find(std::string_view name) const;
  std::size_t index_of(const Member& member) const {
    return static_cast<std::size_t>(&member - members_.data());
  }

  // One table look-up. Null if no member has any weight.
  const Member* owner(std::uint64_t hash) const {
    return owners_.empty() ? nullptr : &members_[owners_[arc_of(hash)]];
  }
  // Writes the owner, then the member that would own the key if the owner left, and so on. Returns
  // the part of `out` that it filled. Allocates nothing, and takes time in members * out.size().
  std::span<const Member*> owners(std::uint64_t hash, std::span<const Member*> out) const;

  // Each of these has the next version. Keys move only to a member that joins or gains weight, and
  // from one that leaves or loses weight. Earlier moves stand, but for the share that a newcomer
  // takes of every virtual node, and those to a member that left.
  Ring with_members(std::vector<Member> members) const;
  Ring with(Member member) const;  // adds it, or changes its weight
  Ring without(std::string_view name) const;
  // Throws UserError if the move does not fit this ring.
  Ring after(const Move& move) const;

  static std::uint32_t arc_of(std::uint64_t hash) {
    return static_cast<std::uint32_t>(hash >> (64 - kArcBits));
  }
  static std::uint64_t start_of(std::uint32_t arc) { return std::uint64_t{arc} << (64 - kArcBits); }
  // The key must have an owner.
  std::uint32_t virtual_node(std::uint64_t hash) const;
  std::uint32_t virtual_nodes() const { return first_virtual_.empty() ? 0 : first_virtual_.back(); }
  // The part of all keys that each member owns, in the order of members().
  std::vector<double> shares() const;
  // The part of all keys that moves have taken from their home.
  double moved_share() const;

  // Binary. Under 512 KiB at 256 members, whatever was moved; without moves, little but the names.
  std::string serialise() const;
  // Throws UserError, which names the fault.
  static Ring parse(std::string_view bytes);

  bool operator==(const Ring&) const = default;

 private:
  using Index = std::uint16_t;
  struct Bidder {
    std::uint64_t seed;
    double handicap;  // 1 / weight
    Index member;
    bool operator==(const Bidder&) const = default;
  };

  // The best bidder for the arc among those not in `taken`.
  std::optional<Index> draw(std::uint32_t arc, std::span<const Member* const> taken) const;
  void number_virtual_nodes();

  std::uint64_t version_ = 0;
  std::vector<Member> members_;
  std::vector<Bidder> bidders_;               // the members that have weight
  std::vector<Index> homes_;                  // by arc; empty without bidders
  std::vector<Index> owners_;                 // likewise
  std::vector<std::uint32_t> first_virtual_;  // by member, and then the total
};

}  // namespace larder::ring
