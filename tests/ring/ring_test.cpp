#include "policies/ring/ring.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <thread>

#include "base/error.hpp"
#include "base/hash.hpp"
#include "policies/ring/packing.hpp"
#include "policies/ring/summary.hpp"

namespace larder::ring {
namespace {

using std::chrono::microseconds;

constexpr std::uint64_t kKeys = 5000;

std::vector<Member> equals(std::size_t count) {
  std::vector<Member> members;
  members.reserve(count);
  for (std::size_t i = 0; i < count; ++i) members.push_back({fmt::format("10.0.0.{}:8080", i)});
  return members;
}

Ring shuffled(Ring ring, std::uint64_t moves) {
  for (std::uint64_t i = 0; i < moves; ++i) {
    const std::uint64_t hash = hash64(i, 7);
    const std::size_t from = ring.index_of(*ring.owner(hash));
    const auto& members = ring.members();
    ring = ring.after(
        {ring.virtual_node(hash), members[from].name, members[(from + 1) % members.size()].name});
  }
  return ring;
}

template <typename Parsed>
std::string complaint(std::string_view bytes) {
  try {
    Parsed::parse(bytes);
  } catch (const UserError& error) {
    return error.what();
  }
  return "";
}

template <typename Parsed>
void expect_damage_is_refused(const std::string& bytes) {
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    std::string flipped = bytes;
    flipped[i] ^= 4;
    EXPECT_NE(complaint<Parsed>(flipped), "") << i;
    EXPECT_NE(complaint<Parsed>(bytes.substr(0, i)), "") << i;
  }
}

TEST(Ring, IsTheSameInAnyOrder) {
  std::vector<Member> members{{"a", 1}, {"b", 5}, {"c", 0}, {"d", 2}};
  const Ring first(members);
  while (std::ranges::next_permutation(members, {}, &Member::name).found) {
    EXPECT_TRUE(Ring(members) == first);
  }
}

// Nodes of two releases serve side by side during an upgrade.
TEST(Ring, PlacesKeysAsEveryReleaseDoes) {
  EXPECT_EQ(key_hash(""), 0x2d06800538d394c2U);
  const Ring ring({{"a", 1}, {"b", 2}, {"c", 3}});
  std::string owners;
  for (int i = 0; i < 24; ++i) owners += ring.owner(key_hash(fmt::format("/{}", i)))->name;
  EXPECT_EQ(owners, "bbacabbbccaccccbccbcaacc");
}

TEST(Ring, SharesAndVirtualNodesFollowWeights) {
  const Ring ring({{"a", 1ULL << 40}, {"b", 3ULL << 40}, {"dispatcher", 0}});
  EXPECT_NEAR(ring.shares()[0], 0.25, 0.005);
  EXPECT_EQ(ring.shares()[2], 0);
  EXPECT_EQ(ring.virtual_nodes(), 64U);
  for (std::uint64_t key = 0; key < kKeys; ++key) {
    ASSERT_EQ(ring.virtual_node(hash64(key)) < 16, ring.owner(hash64(key))->name == "a");
  }
}

TEST(Ring, SharesAreAsEvenAsChanceAllows) {
  for (const unsigned count : {3U, 32U, 256U}) {
    const double slack = 4 * std::sqrt((count - 1.0) / Ring::kArcs);  // standard deviations
    for (const double share : Ring(equals(count)).shares()) EXPECT_NEAR(share * count, 1, slack);
  }
}

TEST(Ring, WithoutWeightHasNoOwner) {
  std::array<const Member*, 2> out{};
  for (const Ring& ring : {Ring(), Ring({{"dispatcher", 0}})}) {
    EXPECT_EQ(ring.owner(1), nullptr);
    EXPECT_TRUE(ring.owners(1, out).empty());
    EXPECT_TRUE(Ring::parse(ring.serialise()) == ring);
    EXPECT_EQ(ring.with({"a", 1}).owner(1)->name, "a");
  }
}

TEST(Ring, OnlyTheKeysOfOneThatLeavesMoveAndGoToTheNextOwner) {
  const Ring ring = shuffled(Ring(equals(5)), 40);
  ASSERT_GT(ring.moved_share(), 0.1);
  for (const Member& leaver : ring.members()) {
    const Ring next = ring.without(leaver.name);
    EXPECT_EQ(next.version(), ring.version() + 1);
    for (std::uint64_t key = 0; key < kKeys; ++key) {
      std::array<const Member*, 8> out{};
      const auto owners = ring.owners(hash64(key), out);
      ASSERT_EQ(owners.size(), 5U);
      ASSERT_EQ(next.owner(hash64(key))->name, owners[owners[0] == &leaver ? 1 : 0]->name);
      std::ranges::sort(owners);
      ASSERT_TRUE(std::ranges::adjacent_find(owners) == owners.end());
    }
  }
}

TEST(Ring, KeysMoveOnlyToOrFromTheMemberThatChanges) {
  std::vector<Member> members = equals(4);
  for (Member& member : members) member.weight = 2;
  const Ring ring = shuffled(Ring(members), 40);
  for (const Member& changed : {Member{"new", 2}, {members[1].name, 4}, {members[1].name, 1}}) {
    const Ring next = ring.with(changed);
    const Ring& holder = changed.weight == 1 ? ring : next;
    for (std::uint64_t key = 0; key < kKeys; ++key) {
      const std::uint64_t hash = hash64(key);
      if (ring.owner(hash)->name == next.owner(hash)->name) continue;
      ASSERT_EQ(holder.owner(hash)->name, changed.name);
    }
  }
  EXPECT_NEAR(ring.with({"new", 2}).shares().back(), 0.2, 0.005);
}

TEST(Ring, RefusesBadMembersAndMoves) {
  EXPECT_THROW(Ring({{"a", 1}, {"a", 2}}), UserError);
  EXPECT_THROW(Ring({{"", 1}}), UserError);
  EXPECT_THROW(Ring(equals(Ring::kMaxMembers + 1)), UserError);
  const Ring ring({{"a", 1}, {"b", 1}, {"c", 0}});
  for (const Move& move : {Move{0, "a", "a"}, {0, "a", "c"}, {0, "a", "z"}, {0, "b", "a"}}) {
    EXPECT_THROW(ring.after(move), UserError);
  }
}

TEST(Ring, SurvivesSerialisationAndRefusesDamage) {
  const Ring ring = shuffled(Ring(equals(5)), 10).without("10.0.0.2:8080");
  EXPECT_TRUE(Ring::parse(ring.serialise()) == ring);
  expect_damage_is_refused<Ring>(Ring(equals(2)).serialise());
}

// Two members, of which the second has no weight, and then `moved`.
std::string forged(std::initializer_list<std::uint64_t> moved, std::uint8_t format = 1) {
  Packer out({"ring", "LRNG", format});
  out.number(1);
  out.number(2);
  for (const char* name : {"a", "b"}) {
    out.text(name);
    out.number(*name == 'a' ? 1 : 0);
  }
  for (const std::uint64_t number : moved) out.number(number);
  return std::move(out).finish();
}

TEST(Ring, RefusesNonsenseWithAGoodChecksum) {
  EXPECT_EQ(complaint<Ring>(forged({Ring::kArcs, 0, 0})), "");
  for (const auto& [bytes, why] : {std::pair{forged({0}, 2), "format 2"},
                                   {forged({Ring::kArcs, 0, 1, 0, 0}), "moved arc"},
                                   {forged({1, 2, 0}), "owner"},
                                   {forged({1, 1, 0}), "without weight"},
                                   {forged({1, 0}), "cut short"},
                                   {forged({0, 0}), "after its end"}}) {
    EXPECT_NE(complaint<Ring>(bytes).find(why), std::string::npos) << why;
  }
}

TEST(Ring, FitsEtcdWithEveryArcMoved) {
  Packer out({"ring", "LRNG", 1});
  out.number(1);
  out.number(256);
  for (int i = 0; i < 256; ++i) {
    out.text(fmt::format("{:0255}", i));
    out.number(UINT64_MAX);
  }
  for (std::uint32_t arc = 0; arc < Ring::kArcs; ++arc) {
    out.number(1);
    out.number(255);
  }
  out.number(0);
  const Ring ring = Ring::parse(std::move(out).finish());
  EXPECT_EQ(ring.shares().back(), 1);
  EXPECT_LT(ring.serialise().size(), 512U * 1024);
}

TEST(Summary, IsBoundedAndHoldsEveryRequestOfItsKeys) {
  Recorder recorder;
  {
    std::vector<std::jthread> threads;
    threads.reserve(4);
    for (int thread = 0; thread < 4; ++thread) {
      threads.emplace_back([&] {
        for (std::uint64_t key = 0; key < 50000; ++key) {
          recorder.record(hash64(key), key, microseconds(key));
        }
      });
    }
  }
  const Summary summary = recorder.take("a", 1000, 256);
  EXPECT_EQ(summary.requests, 200000U);
  EXPECT_EQ(summary.arcs.size(), 256U);
  std::size_t sampled = 0;
  for (std::uint64_t key = 0; key < 50000; ++key) {
    if (is_sampled(hash64(key), summary.trace.level)) sampled += 4;
  }
  EXPECT_EQ(summary.trace.samples.size(), sampled);
  EXPECT_GT(sampled, 64U);
  EXPECT_LE(sampled, 256U);
  EXPECT_TRUE(Summary::parse(summary.serialise()) == summary);
  EXPECT_TRUE(recorder.take("a", 1000, 256) == (Summary{.member = "a", .capacity = 1000}));
}

TEST(Summary, MergesInTimeOrderAtOneLevel) {
  std::array<Recorder, 2> recorders;
  for (std::uint64_t i = 0; i < 30000; ++i) {
    recorders.at(i % 10 == 0 ? 0 : 1).record(hash64(i), 1, microseconds(i));
  }
  const std::array summaries{recorders[0].take("a", 1, 2), recorders[1].take("b", 1, 2)};
  ASSERT_LT(summaries[0].trace.level, summaries[1].trace.level);
  const SampledTrace merged = merge(summaries, 1000);
  std::vector<Sample> expected;
  for (std::uint64_t i = 0; i < 30000; ++i) {
    if (is_sampled(hash64(i), merged.level)) expected.push_back({hash64(i), 1, i});
  }
  EXPECT_TRUE(merged.samples == expected);
  EXPECT_GT(expected.size(), 400U);
  EXPECT_LE(expected.size(), 1000U);
}

TEST(Summary, RefusesDamageAndNonsense) {
  const Summary good{"a", 100, 2, {0, {{1, 10, 5}, {2, 10, 6}}}, {3, 4}};
  EXPECT_TRUE(Summary::parse(good.serialise()) == good);
  expect_damage_is_refused<Summary>(good.serialise());
  std::vector<Summary> bad(5, good);
  bad[0].trace.level = 30;
  bad[1].trace.samples[1].time = 4;
  bad[2].trace.samples[0].size = UINT64_MAX;
  bad[3].arcs[1] = Ring::kArcs;
  bad[4].trace.samples.resize(Summary::kMaxSamples + 1, {2, 10, 6});
  for (const Summary& summary : bad) EXPECT_NE(complaint<Summary>(summary.serialise()), "");
  EXPECT_NE(complaint<Summary>(Ring().serialise()), "");
}

}  // namespace
}  // namespace larder::ring
