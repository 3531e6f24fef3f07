#include "policies/ring/balancer.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <list>
#include <map>
#include <random>
#include <set>

#include "base/hash.hpp"
#include "policies/ring/appraisal.hpp"
#include "policies/ring/history.hpp"

namespace larder::ring {
namespace {

using Requests = std::vector<Sample>;

class NaiveLru {
 public:
  explicit NaiveLru(std::uint64_t capacity) : capacity_(capacity) {}

  bool hits(const Sample& request) {
    if (request.size > capacity_) return false;
    const bool hit =
        stack_.remove_if([&](const Sample& held) { return held.hash == request.hash; }) > 0;
    stack_.push_front(request);
    if (!hit) used_ += request.size;
    for (; used_ > capacity_; stack_.pop_back()) used_ -= stack_.back().size;
    return hit;
  }

 private:
  std::uint64_t capacity_;
  std::uint64_t used_ = 0;
  std::list<Sample> stack_;
};

std::uint64_t naive_distance(const Requests& requests, std::size_t j, std::uint64_t capacity) {
  std::set<std::uint64_t> seen;
  std::uint64_t bytes = 0;
  for (std::size_t i = j; i-- > 0;) {
    if (requests[i].size > capacity) continue;
    if (seen.insert(requests[i].hash).second) bytes += requests[i].size;
    if (requests[i].hash == requests[j].hash) return bytes;
  }
  return CounterMatrix::kInfinite;
}

// By object, on two members.
std::map<std::uint64_t, int> naive_misses(const Ring& ring, const Requests& requests,
                                          std::uint64_t capacity) {
  std::vector caches(2, NaiveLru(capacity));
  std::map<std::uint64_t, int> misses;
  for (const Sample& request : requests) {
    if (!caches[ring.index_of(*ring.owner(request.hash))].hits(request)) ++misses[request.hash];
  }
  return misses;
}

Requests keys_of(const Ring& ring, std::string_view owner, std::size_t count, std::uint64_t seed) {
  Requests keys;
  for (std::uint64_t id = 0; keys.size() < count; ++id) {
    if (ring.owner(hash64(id, seed))->name == owner) keys.push_back({hash64(id, seed), 1});
  }
  return keys;
}

std::vector<Summary> summarise(const Ring& ring, const Requests& requests, std::uint64_t capacity) {
  std::vector<Recorder> recorders(ring.members().size());
  std::int64_t time = 0;
  for (const Sample& request : requests) {
    recorders[ring.index_of(*ring.owner(request.hash))].record(request.hash, request.size,
                                                               std::chrono::microseconds(++time));
  }
  std::vector<Summary> summaries;
  for (const Member& member : ring.members()) {
    summaries.push_back(
        recorders[ring.index_of(member)].take(member.name, capacity, recorders.size()));
  }
  return summaries;
}

TEST(CounterMatrix, AgreesWithNaiveStackDistancesAndLru) {
  for (std::uint64_t seed = 0; seed < 100; ++seed) {
    std::mt19937_64 random(seed);
    const std::uint64_t objects = 1 + random() % 40;
    const std::uint64_t capacity = random() % 300;
    Requests all;
    Requests chosen;
    std::vector<std::uint32_t> columns;
    for (std::uint32_t i = 0; i < 300; ++i) {
      const std::uint64_t hash = hash64(random() % objects, seed);
      all.push_back({hash, hash % 50});
      if ((hash >> 32) % 3 == 0) continue;
      chosen.push_back(all.back());
      columns.push_back(i);
    }
    const CounterMatrix matrix(all);
    const std::vector<std::uint64_t> distances = matrix.stack_distances(columns, capacity);
    std::set<std::uint32_t> misses;
    matrix.for_each_miss(columns, capacity, [&](std::uint32_t request) { misses.insert(request); });
    NaiveLru lru(capacity);
    for (std::size_t j = 0; j < chosen.size(); ++j) {
      ASSERT_EQ(distances[j], naive_distance(chosen, j, capacity)) << seed;
      ASSERT_EQ(misses.contains(columns[j]), distances[j] > capacity) << seed;
      ASSERT_EQ(misses.contains(columns[j]), !lru.hits(chosen[j])) << seed;
    }
  }
}

// What docs/cluster-balancing.md says that a move gains, found by running LRU caches.
double brute_gain(const Ring& ring, const Move& move, const Requests& requests,
                  std::uint64_t capacity) {
  const auto before = naive_misses(ring, requests, capacity);
  const auto after = naive_misses(ring.after(move), requests, capacity);
  std::map<std::uint64_t, std::pair<double, int>> objects;  // size and requests
  double asked = 0;
  for (const Sample& request : requests) {
    objects[request.hash].first = static_cast<double>(request.size);
    ++objects[request.hash].second;
    asked += static_cast<double>(request.size);
  }
  Saving bytes;
  Saving counts;
  for (const auto& [hash, object] : objects) {
    const double fewer = before.at(hash) - after.at(hash);
    const bool copied = object.second > 1 && ring.virtual_node(hash) == move.virtual_node;
    for (const auto& [saving, weight] : {std::pair{&bytes, object.first}, {&counts, 1.0}}) {
      saving->misses += fewer * weight;
      saving->variance += std::abs(fewer) * weight * weight;
      if (copied) saving->copied += weight;
    }
  }
  const double of_bytes = bytes.believed() / asked;
  const double of_requests = counts.believed() / static_cast<double>(requests.size());
  return of_requests < 0 ? std::min(of_bytes, of_requests) : of_bytes;
}

TEST(Balancer, ChoosesTheMoveThatBruteForceDoes) {
  const Ring ring({{"a"}, {"b"}});
  for (std::uint64_t seed = 0; seed < 12; ++seed) {
    std::mt19937_64 random(seed);
    Requests keys = keys_of(ring, "a", 30, seed);
    std::ranges::copy(keys_of(ring, "b", 6, seed), std::back_inserter(keys));
    for (Sample& key : keys) key.size = 1 + random() % 20;
    const std::uint64_t capacity = 120 + random() % 60;
    Balancer balancer({.alpha = 1});
    Requests all;
    Decision decision;
    for (int i = 0; i < 4; ++i) {
      Requests window(250);
      for (Sample& request : window) request = keys[random() % keys.size()];
      all.insert(all.end(), window.begin(), window.end());
      decision = balancer.decide(ring, summarise(ring, window, capacity));
    }
    double best = 0;
    for (std::uint32_t node = 0; node < Ring::kVirtualNodesPerMember; ++node) {
      best = std::max(best, brute_gain(ring, {node, "a", "b"}, all, capacity));
    }
    ASSERT_TRUE(decision.move) << seed;
    EXPECT_NEAR(decision.gain, best, 1e-9) << seed;
    EXPECT_NEAR(brute_gain(ring, *decision.move, all, capacity), best, 1e-9) << seed;
  }
}

// The paper's figure 3: five objects in a loop, and two members with room for two each.
TEST(Balancer, SplitsThePapersLoop) {
  Ring ring({{"a"}, {"b"}});
  const Requests keys = keys_of(ring, "a", 5, 1);
  Requests loops;
  for (int i = 0; i < 4; ++i) loops.insert(loops.end(), keys.begin(), keys.end());
  const auto hits = [&](std::uint64_t capacity) {
    int count = 20;
    for (const auto& [hash, misses] : naive_misses(ring, loops, capacity)) count -= misses;
    return count;
  };
  EXPECT_EQ(hits(4), 0);
  Balancer balancer;
  for (int window = 0; window < 12; ++window) {
    if (const auto move = balancer.decide(ring, summarise(ring, loops, 2)).move) {
      ring = ring.after(*move);
    }
  }
  EXPECT_EQ(hits(2), 6);
  EXPECT_LE(ring.version(), 3U);
}

// Each window has 4,000 requests for 3,000 objects, and every tenth is for `hot` if there are any.
class Traffic {
 public:
  explicit Traffic(Requests hot = {}) : hot_(std::move(hot)) {}

  Requests window() {
    Requests requests(4000);
    for (Sample& request : requests) {
      const bool is_hot = !hot_.empty() && random_() % 10 == 0;
      request = is_hot ? hot_[random_() % hot_.size()] : Sample{hash64(random_() % 3000, 9), 1};
    }
    return requests;
  }

 private:
  Requests hot_;
  std::mt19937_64 random_{1};
};

TEST(Balancer, EvensOutHotKeysAndThenRests) {
  Ring ring({{"a"}, {"b"}, {"c"}, {"dispatcher", 0}});
  Traffic traffic(keys_of(ring, "a", 8, 2));
  Balancer balancer;
  std::vector<Decision> decisions;
  for (int window = 0; window < 30; ++window) {
    decisions.push_back(balancer.decide(ring, summarise(ring, traffic.window(), 5000)));
    if (decisions.back().move) ring = ring.after(*decisions.back().move);
  }
  EXPECT_GT(decisions[2].imbalance, 0.15);
  EXPECT_LT(decisions.back().imbalance, 0.05);
  EXPECT_LT(ring.version(), 12U);
}

TEST(Balancer, WaitsWhileOneMissCouldOutweighTheGain) {
  const Ring ring({{"a"}, {"b"}, {"c"}});
  const auto moves_soon = [&](std::uint64_t large_size, std::uint64_t capacity) {
    Traffic traffic(keys_of(ring, "a", 8, 2));
    Balancer balancer;
    for (std::uint64_t window = 0; window < 8; ++window) {
      Requests requests = traffic.window();
      requests.push_back({hash64(window, 5), large_size});
      if (balancer.decide(ring, summarise(ring, requests, capacity)).move) return true;
    }
    return false;
  };
  EXPECT_TRUE(moves_soon(1, 1'000'000));
  EXPECT_FALSE(moves_soon(100'000, 1'000'000));
  EXPECT_TRUE(moves_soon(100'000, 50'000));  // It misses wherever it goes.
}

TEST(Balancer, LeavesNoiseAlone) {
  const Ring ring({{"a", 1}, {"b", 1}, {"c", 2}});
  std::mt19937_64 random(3);
  Balancer balancer;
  for (int window = 0; window < 30; ++window) {
    Requests requests(300);
    for (Sample& request : requests) request = {random(), 1};
    EXPECT_FALSE(balancer.decide(ring, summarise(ring, requests, 100)).move) << window;
  }
}

TEST(Balancer, DoesNotTakeASilentMemberForAnIdleOne) {
  const Ring ring({{"a"}, {"b"}});
  Traffic traffic;
  Balancer balancer;
  EXPECT_FALSE(balancer.decide(Ring(), {}).move);
  for (int window = 0; window < 14; ++window) {
    std::vector<Summary> summaries = summarise(ring, traffic.window(), 5000);
    if (window < 10) summaries[1].member = "stranger";
    EXPECT_FALSE(balancer.decide(ring, summaries).move) << window;
  }
}

TEST(History, StaysBoundedAndRegainsItsRate) {
  const Ring ring({{"a"}});
  History history;
  std::mt19937_64 random(4);
  Requests requests(Summary::kMaxSamples);
  for (int window = 0; window < 40; ++window) {
    for (Sample& request : requests) request = {random(), 1};
    history.add(summarise(ring, requests, 1));
  }
  EXPECT_LE(history.trace().samples.size(), History::kMostSamples);
  EXPECT_EQ(history.trace().level, 2U);
  requests.resize(10);
  for (std::size_t i = 0; i < 2 * History::kLeastWindows; ++i)
    history.add(summarise(ring, requests, 1));
  history.forget(SIZE_MAX);
  EXPECT_EQ(history.trace().samples.size(), 10 * History::kLeastWindows);
}

}  // namespace
}  // namespace larder::ring
