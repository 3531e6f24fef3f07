#include <gtest/gtest.h>

#include <cmath>
#include <list>
#include <map>
#include <unordered_map>

#include "base/error.hpp"
#include "policies/engine.hpp"
#include "policies/ghost_list.hpp"
#include "policies/registry.hpp"
#include "policies/scip_advisor.hpp"

namespace larder::policies {
namespace {

struct Request {
  ObjectKey key;
  std::uint64_t size = 1;
};
using Trace = std::vector<Request>;

class Cache {
 public:
  Cache(std::string_view spec, std::uint64_t capacity) : engine(spec, {.capacity = capacity}) {}

  bool hits(const Request& request, const Access& access = {}) {
    const auto [found, is_new] =
        entries_.try_emplace(request.key, Entry{request.key, request.size});
    const auto forget = [&](Entry& victim) {
      victims.push_back(victim.key);
      entries_.erase(victims.back());
    };
    if (!is_new) {
      engine.hit(found->second, access);
    } else if (!engine.admit(found->second, access, forget)) {
      entries_.erase(request.key);
    }
    return !is_new;
  }

  int misses(const Trace& trace) {
    std::vector<std::uint64_t> next(trace.size(), kNever);
    std::unordered_map<ObjectKey, std::size_t> last;
    for (std::size_t i = 0; i < trace.size(); ++i) {
      if (last.contains(trace[i].key)) next[last[trace[i].key]] = i;
      last[trace[i].key] = i;
    }
    int misses = 0;
    for (std::size_t i = 0; i < trace.size(); ++i) {
      misses += hits(trace[i], {.position = i, .next_position = next[i]}) ? 0 : 1;
    }
    return misses;
  }

  double gauge(std::string_view name) const {
    for (const Gauge& gauge : engine.gauges()) {
      if (gauge.name == name) return gauge.value;
    }
    return NAN;
  }

  Engine engine;
  std::vector<ObjectKey> victims;

 private:
  std::unordered_map<ObjectKey, Entry> entries_;
};

// A request for each letter. A capital takes three bytes, and the others one.
Trace letters(std::string_view text) {
  Trace trace;
  for (const char c : text) trace.push_back({ObjectKey(c), std::isupper(c) != 0 ? 3U : 1U});
  return trace;
}

std::string victims(std::string_view spec, std::uint64_t capacity, std::string_view requests) {
  Cache cache(spec, capacity);
  cache.misses(letters(requests));
  return {cache.victims.begin(), cache.victims.end()};
}

// Skewed popularity over sizes from 1 to 1,000, with every third request for a new object.
Trace mixed(int requests) {
  Random random(42);
  Trace trace;
  for (int i = 0; i < requests; ++i) {
    const ObjectKey key =
        i % 3 == 0 ? 10'000 + i : random.below(1 + random.below(1 + random.below(3000)));
    trace.push_back({key, 1 + mix(key) % 1000});
  }
  return trace;
}

TEST(Baselines, MatchTheTextbookReferenceString) {
  const Trace trace = letters("70120304230321201701");
  EXPECT_EQ(Cache("fifo", 3).misses(trace), 15);
  EXPECT_EQ(Cache("lru", 3).misses(trace), 12);
  EXPECT_EQ(Cache("lru-k:k=1", 3).misses(trace), 12);
  EXPECT_EQ(Cache("belady", 3).misses(trace), 9);
  EXPECT_EQ(Cache("belady-size", 3).misses(trace), 9);
  EXPECT_EQ(Cache("belady:bypass=true", 3).misses(trace), 8);
}

TEST(Baselines, DifferInWhatAHitEarns) {
  EXPECT_EQ(victims("fifo", 3, "abcadbe"), "ab");
  EXPECT_EQ(victims("lru", 3, "abcadbe"), "bca");
  EXPECT_EQ(victims("sieve", 3, "abcadbe"), "bcd");
}

TEST(Engine, EvictsUntilTheNewcomerFitsAndNothingForOneThatCannot) {
  EXPECT_EQ(victims("lru", 4, "abcdX"), "abc");
  EXPECT_EQ(victims("lru", 2, "abXab"), "");
}

TEST(Lfuda, AgesOutPastPopularity) {
  EXPECT_EQ(victims("lfuda", 3, "aaabcdefgh"), "bcdea");
}

TEST(Gdsf, EvictsTheFewestRequestsPerByte) {
  EXPECT_EQ(victims("gdsf", 5, "abCd"), "C");
  EXPECT_EQ(victims("gdsf", 5, "abCCCCd"), "a");
}

TEST(LruK, RemembersTheRequestsOfAnEvictedObject) {
  EXPECT_EQ(victims("lru-k", 3, "aabbcdecf"), "cdea");
}

TEST(Arc, GivesRecencyMoreRoomWhenARecentGhostReturns) {
  for (const char* spec : {"arc", "arc:ghosts=bytes"}) {
    EXPECT_EQ(victims(spec, 4, "aabbcdefcg"), "cdea");
    EXPECT_EQ(victims(spec, 4, "aabbcdefxg"), "cdef");
  }
}

TEST(S4Lru, PushesDownWhatAHitDisplaces) {
  EXPECT_EQ(victims("s4lru", 4, "abcdae"), "b");
  EXPECT_EQ(Cache("s4lru", 8).misses(letters("XX")), 2) << "larger than a segment";
}

TEST(S3Fifo, PromotesOnTwoHitsOrAGhost) {
  EXPECT_EQ(victims("s3fifo:small=0.5", 4, "abcdaaebf"), "bcd");
  EXPECT_EQ(victims("s3fifo:small=0.5", 4, "abcdae"), "a");
}

TEST(WTinyLfu, KeepsPopularObjectsThroughAScan) {
  Cache cache("w-tinylfu", 100);
  Trace popular;
  for (ObjectKey i = 0; i < 250; ++i) popular.push_back({i % 50});
  EXPECT_EQ(cache.misses(popular), 50);
  for (ObjectKey key = 1000; key < 1300; ++key) cache.hits({key});
  EXPECT_EQ(cache.misses(popular), 0);
}

TEST(Lhd, LearnsToKeepPartOfALoop) {
  Trace loop;
  for (ObjectKey i = 0; i < 30'000; ++i) loop.push_back({i % 300});
  EXPECT_EQ(Cache("lru", 200).misses(loop), 30'000);
  Cache cache("lhd", 200);
  cache.misses(loop);
  EXPECT_LT(cache.misses(loop), 15'000);
}

TEST(BeladySize, WeighsTheWaitBySize) {
  EXPECT_EQ(victims("belady", 4, "aBcBa").front(), 'a');
  EXPECT_EQ(victims("belady-size", 4, "aBcBa").front(), 'B');
}

// The policies' own counts, kept to show any change of behaviour. After one that is meant, check
// with bench/sim that they still agree with libCacheSim.
TEST(EveryHeuristic, HasItsKnownMisses) {
  const std::map<std::string, int> known{{"lru", 25599},
                                         {"fifo", 26063},
                                         {"sieve", 21570},
                                         {"s3fifo", 21548},
                                         {"s4lru", 22431},
                                         {"arc", 21776},
                                         {"lru-k", 21692},
                                         {"lfuda", 23896},
                                         {"gdsf", 22236},
                                         {"lhd", 21907},
                                         {"w-tinylfu", 21194},
                                         {"sci", 25221},
                                         {"scip", 21761},
                                         {"belady", 17668},
                                         {"belady-size", 16843},
                                         {"scip:literal=true", 25766},
                                         {"arc:ghosts=bytes", 21762}};
  const Trace trace = mixed(30'000);
  for (const auto& [spec, misses] : known) {
    EXPECT_EQ(Cache(spec, 100'000).misses(trace), misses) << spec;
  }
}

TEST(EveryHeuristic, BoundsItsHistoryWhenTinyObjectsPassThrough) {
  for (const char* spec : {"scip", "s3fifo", "arc", "arc:ghosts=bytes", "lru-k", "w-tinylfu"}) {
    Cache cache(spec, 1'000'000'000);
    // Each leaves a ghost of one byte, of which the cache's bytes would allow a billion.
    for (ObjectKey key = 0; key < 150'000; ++key) {
      Entry entry{key, 1};
      ASSERT_TRUE(cache.engine.admit(entry, {}, [](Entry&) {}));
      cache.engine.evict_one({}, [](Entry&) {});
    }
    EXPECT_LT(cache.engine.policy_memory(), 2'500'000U) << spec;
  }
}

// Algorithm 1 of the SCIP paper, line by line, for objects of one size.
class PrintedScip {
 public:
  PrintedScip(std::size_t capacity, int interval) : capacity_(capacity), interval_(interval) {}

  bool hits(ObjectKey key) {
    const bool hit = cache_.remove(key) > 0;
    if (!hit) {
      double lru_weight = 1 - mru_weight;
      if (history_[true].remove(key) > 0) {
        mru_weight *= std::exp(-rate_.value());
      } else if (history_[false].remove(key) > 0) {
        lru_weight *= std::exp(-rate_.value());
      }
      mru_weight = std::clamp(mru_weight / (mru_weight + lru_weight), 0.01, 0.99);
      if (cache_.size() == capacity_) evict();
    }
    at_mru_[key] = mru_weight > random_.uniform();
    cache_.insert(at_mru_[key] ? cache_.begin() : cache_.end(), key);
    hits_ += hit ? 1 : 0;
    if (++time_ % interval_ == 0) rate_.update(std::exchange(hits_, 0) / interval_, random_);
    return hit;
  }

  double mru_weight = 0.5;

 private:
  void evict() {
    auto& history = history_[at_mru_[cache_.back()]];
    if (history.size() == capacity_ / 2) history.pop_back();
    history.push_front(cache_.back());
    cache_.pop_back();
  }

  std::size_t capacity_;
  int interval_;
  std::list<ObjectKey> cache_;
  std::map<bool, std::list<ObjectKey>> history_;
  std::map<ObjectKey, bool> at_mru_;
  LearningRate rate_{0.1};
  Random random_{1};
  int time_ = 0;
  double hits_ = 0;
};

TEST(Scip, LiteralIsAlgorithmOne) {
  PrintedScip printed(40, 50);
  Cache cache("scip:literal=true:interval=50", 40);
  for (const Request& request : mixed(10'000)) {
    ASSERT_EQ(cache.hits({request.key}), printed.hits(request.key));
    ASSERT_NEAR(cache.gauge("scip_mru_weight"), printed.mru_weight, 1e-9);
  }
  EXPECT_NE(cache.gauge("scip_learning_rate"), 0.1) << "the rate was never restarted";
  EXPECT_DOUBLE_EQ(cache.gauge("scip_mru_weight") + cache.gauge("scip_lru_weight"), 1);
}

TEST(Scip, RestartsItsRateAfterTenIntervalsWithoutGainAndThenClimbs) {
  Random random(1);
  LearningRate rate(0.1);
  for (int i = 0; i < 10; ++i) rate.update(0.5, random);  // The first is a gain.
  EXPECT_EQ(rate.value(), 0.1);
  rate.update(0.5, random);
  const double restarted = rate.value();
  ASSERT_GT(restarted, 0.11);
  rate.update(0.501, random);
  EXPECT_NEAR(rate.value(), restarted * (1 + 0.001 / (restarted - 0.1)), 1e-12);
  rate.update(0, random);
  EXPECT_EQ(rate.value(), 0.001);
}

TEST(Scip, BeatsLruWhereTheLiteralRulesDoNot) {
  const Trace trace = mixed(30'000);
  const int scip = Cache("scip", 100'000).misses(trace);
  EXPECT_LT(scip, Cache("lru", 100'000).misses(trace) * 0.95);
  EXPECT_LT(scip, Cache("scip:literal=true", 100'000).misses(trace) * 0.95);
}

TEST(Scip, DemotesAHitOnlyOnEvidenceThatSuchHitsDoNotReturn) {
  const auto demoted_of_100 = [](bool first_hits_return) {
    Parameters parameters("scip");
    ScipAdvisor advisor({.capacity = 1000}, parameters);
    int demoted = 0;
    for (ObjectKey key = 0; key < 200; ++key) {
      Entry entry{key, 1};
      const bool is_demoted = advisor.on_hit(entry) == InsertPos::lru;
      EXPECT_TRUE(key >= 64 || !is_demoted) << "too little evidence";
      demoted += key >= 100 && is_demoted ? 1 : 0;
      if (first_hits_return) advisor.on_hit(entry);
      advisor.on_evict(entry, 10);
    }
    return demoted;
  };
  EXPECT_EQ(demoted_of_100(true), 0);
  EXPECT_GT(demoted_of_100(false), 75);
  EXPECT_LT(demoted_of_100(false), 100) << "some must be spared, or the evidence never changes";
}

TEST(Scip, HistoryTakesAboutThirtyBytesAnEntry) {
  Cache cache("scip", 20'000);
  for (ObjectKey key = 0; key < 80'000; ++key) cache.hits({key});
  const double entries = cache.gauge("scip_history_objects");
  EXPECT_EQ(entries, 20'000);
  EXPECT_LE(static_cast<double>(cache.engine.policy_memory()) / entries, 32);
}

TEST(GhostList, AgreesWithAPlainList) {
  GhostList<int> ghosts;
  std::list<std::pair<ObjectKey, int>> plain;
  Random random(1);
  for (int step = 0; step < 20'000; ++step) {
    const ObjectKey key = random.below(200);
    const auto found = std::ranges::find(plain, key, &std::pair<ObjectKey, int>::first);
    if (found != plain.end()) {
      ASSERT_EQ(ghosts.take(key), found->second);
      plain.erase(found);
      continue;
    }
    ASSERT_EQ(ghosts.take(key), std::nullopt);
    ghosts.push(key, 10, step);
    plain.emplace_back(key, step);
    const std::uint64_t most = 10 + step / 200;
    ghosts.trim(10 * most, UINT64_MAX);
    if (plain.size() > most) plain.pop_front();
    ASSERT_EQ(ghosts.bytes(), 10 * plain.size());
  }
}

TEST(Registry, SaysWhatIsWrongWithASpec) {
  const std::map<std::string, std::string> mistakes{
      {"s3fif0", "did you mean 's3fifo'?"},
      {"", "unknown policy"},
      {"scip:litteral=true", "did you mean 'literal'?"},
      {"scip:literal=yes", "must be true or false"},
      {"scip:literal", "write scip:key=value"},
      {"scip:rate=nan", "must be a number from"},
      {"scip:rate=0.2:rate=0.3", "given twice"},
      {"lru-k:k=0", "whole number from 1 to 4"},
      {"lru:k=2", "takes no parameters"},
      {"belady", "only 'larder sim' can run it"},
      {"pfoo-l", "only 'larder sim' can run it"},
  };
  for (const auto& [spec, cure] : mistakes) {
    try {
      check_policy(spec);
      ADD_FAILURE() << spec << " was accepted";
    } catch (const UserError& error) {
      EXPECT_NE(std::string(error.what()).find(cure), std::string::npos) << error.what();
    }
  }
}

}  // namespace
}  // namespace larder::policies
