#include "policies/scip_advisor.hpp"

#include <algorithm>
#include <cmath>

namespace larder::policies {
namespace {

constexpr double kLeastRate = 0.001;
constexpr int kIntervalsBeforeRestart = 10;
// Neither end is ever ruled out, or its history list would fall silent.
constexpr double kLeastWeight = 0.01;

constexpr std::uint32_t kLeastOutcomes = 64;
constexpr std::uint32_t kMostOutcomes = 1024;
constexpr std::uint32_t kRareIsOneIn = 16;
// Hits that would go to the LRU end are sometimes spared, to keep the evidence fresh.
constexpr std::uint64_t kSpareOneIn = 8;

}  // namespace

void LearningRate::update(double hit_ratio, Random& random) {
  const double gain = hit_ratio - previous_hit_ratio_;
  const double change = rate_ - previous_rate_;
  previous_hit_ratio_ = hit_ratio;
  previous_rate_ = rate_;

  if (change != 0) {
    rate_ = std::clamp(rate_ + rate_ * gain / change, kLeastRate, 1.0);
    intervals_without_gain_ = 0;
  } else if ((hit_ratio == 0 || gain <= 0) &&
             ++intervals_without_gain_ >= kIntervalsBeforeRestart) {
    rate_ = kLeastRate + (1 - kLeastRate) * random.uniform();
    intervals_without_gain_ = 0;
  }
}

void ScipAdvisor::Outcomes::record(bool returned) {
  returned_ += returned ? 1 : 0;
  if (++total_ < kMostOutcomes) return;
  returned_ /= 2;
  total_ /= 2;
}

bool ScipAdvisor::Outcomes::rarely_return() const {
  return total_ >= kLeastOutcomes && returned_ * kRareIsOneIn < total_;
}

ScipAdvisor::ScipAdvisor(const Context& context, Parameters& parameters, Rules rules)
    : rules_(rules),
      history_bytes_(share_of(context.capacity, parameters.number("history", 0.5, 0, 1))),
      interval_(parameters.whole_number("interval", 100'000, 1, 1'000'000'000)),
      rate_(parameters.number("rate", 0.1, kLeastRate, 1)),
      random_(context.seed) {}

InsertPos ScipAdvisor::on_hit(Entry& entry) {
  count_request();
  ++interval_hits_;
  return entry.insert_pos = place_hit(entry);
}

void ScipAdvisor::on_offer(const Entry& newcomer) {
  returning_ = false;
  for (const InsertPos position : {InsertPos::mru, InsertPos::lru}) {
    if (!history(position).take(newcomer.key)) continue;
    returning_ = true;
    penalise(position);
    return;
  }
}

void ScipAdvisor::on_evict(const Entry& victim, std::uint64_t residents) {
  has_evicted_ = true;
  record_outcome(victim, false);
  GhostList<>& ghosts = history(victim.insert_pos);
  ghosts.push(victim.key, victim.size);
  ghosts.trim(history_bytes_, most_ghosts(residents, 1));
}

InsertPos ScipAdvisor::on_insert(Entry& entry) {
  // Until something has been evicted, the weights know nothing.
  const bool trusted = rules_ == Rules::own_history && (returning_ || !has_evicted_);
  return entry.insert_pos = trusted ? InsertPos::mru : toss();
}

std::uint64_t ScipAdvisor::memory_bytes() const {
  return history_[0].memory_bytes() + history_[1].memory_bytes();
}

std::vector<Gauge> ScipAdvisor::gauges() const {
  return {
      {"scip_mru_weight", "The chance that a new object enters at the MRU end.", mru_weight_},
      {"scip_lru_weight", "The chance that a new object enters at the LRU end.", 1 - mru_weight_},
      {"scip_learning_rate", "How far one object found in history moves the weights.",
       rate_.value()},
      {"scip_history_objects", "Evicted objects in the two history lists.",
       static_cast<double>(history_[0].count() + history_[1].count())},
  };
}

// An interval is closed by the request after it, when its own last request has been dealt with.
void ScipAdvisor::count_request() {
  if (interval_requests_ == interval_) {
    rate_.update(static_cast<double>(interval_hits_) / static_cast<double>(interval_), random_);
    interval_requests_ = interval_hits_ = 0;
  }
  ++interval_requests_;
}

void ScipAdvisor::penalise(InsertPos position) {
  double mru = mru_weight_;
  double lru = 1 - mru_weight_;
  (position == InsertPos::mru ? mru : lru) *= std::exp(-rate_.value());
  mru_weight_ = std::clamp(mru / (mru + lru), kLeastWeight, 1 - kLeastWeight);
}

InsertPos ScipAdvisor::toss() {
  return mru_weight_ > random_.uniform() ? InsertPos::mru : InsertPos::lru;
}

InsertPos ScipAdvisor::place_hit(Entry& entry) {
  if (rules_ == Rules::literal) return toss();
  if (rules_ == Rules::insertion_only) return InsertPos::mru;

  record_outcome(entry, true);
  entry.hits = std::min<std::uint8_t>(entry.hits, kHitKinds - 1) + 1;
  const bool demote = outcomes_[entry.hits - 1].rarely_return() && random_.below(kSpareOneIn) != 0;
  return demote ? InsertPos::lru : InsertPos::mru;
}

// Only a stay that began at the MRU end was long enough to tell.
void ScipAdvisor::record_outcome(const Entry& entry, bool returned) {
  if (entry.hits == 0 || entry.insert_pos != InsertPos::mru) return;
  outcomes_[std::min(entry.hits, kHitKinds) - 1].record(returned);
}

}  // namespace larder::policies
