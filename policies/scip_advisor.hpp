#pragma once

#include <array>

#include "policies/ghost_list.hpp"
#include "policies/parameters.hpp"
#include "policies/policy.hpp"
#include "policies/random.hpp"

namespace larder::policies {

// Algorithm 2 of the SCIP paper: climbs towards the rate that gives more hits, and starts again
// from a random one after ten intervals without a gain.
class LearningRate {
 public:
  explicit LearningRate(double initial) : rate_(initial), previous_rate_(initial) {}

  double value() const { return rate_; }
  void update(double hit_ratio, Random& random);

 private:
  double rate_;
  double previous_rate_;
  double previous_hit_ratio_ = 0;
  int intervals_without_gain_ = 0;
};

// Wang et al., "Smart Cache Insertion and Promotion Policy for Content Delivery Networks"
// (ICPP 2023). Advises which end of the eviction order a new or a hit object should go to, whatever
// policy keeps that order. The advice is also left in Entry::insert_pos.
//
// Call each method from the Policy method of the same name. Uses Entry::hits.
class ScipAdvisor {
 public:
  enum class Rules {
    // Algorithm 1: one weighted coin places new and hit objects alike.
    literal,
    // Algorithm 3, SCI: the coin places new objects, and every hit goes to the MRU end.
    insertion_only,
    // As printed, the coin throws hot objects out and loses to LRU. So here an object found in a
    // history list goes to the MRU end (section 3.2), and a hit goes to the LRU end only when hits
    // of its kind were seen not to return.
    own_history,
  };

  // Reads `history`, `rate` and `interval`.
  ScipAdvisor(const Context& context, Parameters& parameters, Rules rules = Rules::own_history);

  InsertPos on_hit(Entry& entry);
  void on_miss() { count_request(); }
  // From `admits`, so that the newcomer's ghost is found before its victims push it out.
  void on_offer(const Entry& newcomer);
  void on_evict(const Entry& victim, std::uint64_t residents);
  InsertPos on_insert(Entry& entry);

  std::uint64_t memory_bytes() const;
  std::vector<Gauge> gauges() const;

 private:
  // What became of recent objects that a hit sent to the MRU end.
  class Outcomes {
   public:
    void record(bool returned);
    bool rarely_return() const;

   private:
    std::uint32_t returned_ = 0;
    std::uint32_t total_ = 0;
  };

  // Hits are of a kind by their number since admission: the first, second, third, and the rest.
  static constexpr std::uint8_t kHitKinds = 4;

  void count_request();
  void penalise(InsertPos position);
  InsertPos toss();
  InsertPos place_hit(Entry& entry);
  void record_outcome(const Entry& entry, bool returned);
  GhostList<>& history(InsertPos position) { return history_[static_cast<std::size_t>(position)]; }

  Rules rules_;
  std::uint64_t history_bytes_;
  std::uint64_t interval_;
  LearningRate rate_;
  Random random_;
  double mru_weight_ = 0.5;
  std::array<GhostList<>, 2> history_;
  std::array<Outcomes, kHitKinds> outcomes_;
  bool returning_ = false;
  bool has_evicted_ = false;
  std::uint64_t interval_requests_ = 0;
  std::uint64_t interval_hits_ = 0;
};

}  // namespace larder::policies
