// Keeps the objects of greatest expected requests x cost of a miss / size, and refuses a newcomer
// that is worth less than a victim that it needs. Trees forecast the first factor at every age; see
// docs/forecast.md.

#include "policies/forecast/ghosts.hpp"
#include "policies/forecast/past.hpp"
#include "policies/forecast/ranking.hpp"
#include "policies/registry.hpp"

namespace larder::policies {
namespace forecast {
namespace {

// In Entry::flags: `hits` and `queue` hold the record's count and last gap.
constexpr std::uint8_t kSavedByForecast = 0xF1;

template <typename Past>
class Forecast final : public Policy {
 public:
  Forecast(const Context& context, Parameters& parameters)
      : history_(parameters.whole_number("history", 4, 0, 1024)),
        least_history_(parameters.whole_number("least-history", 1 << 15, 0, 1 << 30)),
        forecaster_(context, parameters),
        ranking_(forecaster_, parameters.whole_number("samples", kSamples, 1, 4096)) {}

  void on_hit(Entry& entry, const Access& access) override {
    Past& past = ranking_.past_of(entry);
    on_request(past, entry.size, access, false);
    ranking_.changed(entry);
    save(past, entry);
  }

  void on_miss(ObjectKey key, std::uint64_t size, const Access& access) override {
    if (Past* known = ghosts_.find(key)) return on_request(*known, size, access, true);
    Past past;
    on_request(past, size, access, true);
    remember(key, past);
  }

  bool admits(const Entry& newcomer, std::uint64_t shortfall, const Access& access) override {
    Past* ghost = ghosts_.find(newcomer.key);
    if (ghost == nullptr) ghost = &remember(newcomer.key, assumed(newcomer));
    on_stored_size(*ghost, newcomer, access);
    newcomer_ = Ranking<Past>::row_for(*ghost, newcomer.size);
    if (shortfall > 0) {
      // The victims' room is gone until other newcomers have filled it, however soon this one
      // leaves. So a large object must still be worth it by then.
      const float refill = static_cast<float>(newcomer.size) / inflow_;
      const float age = ghost->age(forecaster_.now()) + refill;
      if (!ranking_.outranks_victims(newcomer_, age, shortfall)) {
        ghost->turn_out();
        return false;
      }
    }
    ghosts_.erase(*ghost);
    return true;
  }

  Entry& evict(const Access& /*access*/) override {
    Entry& victim = ranking_.least();
    ranking_.past_of(victim).turn_out();
    on_remove(victim);
    return victim;
  }

  void on_insert(Entry& entry, const Access& /*access*/) override {
    ranking_.add(entry, newcomer_);
    save(newcomer_.past, entry);
    inflow_ += static_cast<float>(entry.size) * kInflowWeight;
  }

  // The past outlives a purge or an expiry too: demand for the object is no less.
  void on_remove(Entry& entry) override {
    const Past past = ranking_.past_of(entry);
    ranking_.remove(entry);
    // A host may report a miss of a resident, when a request races with a fill.
    if (Past* twin = ghosts_.find(entry.key)) {
      forecaster_.on_forget(*twin);
      ghosts_.erase(*twin);
    }
    remember(entry.key, past);
  }

  void on_resize(Entry& entry, std::uint64_t /*old_size*/) override {
    forecaster_.on_size(ranking_.past_of(entry), entry.size);
    ranking_.changed(entry);
  }

  void on_restore(Entry& entry, const Access& access) override {
    Past past = assumed(entry);
    on_stored_size(past, entry, access);
    ranking_.add(entry, Ranking<Past>::row_for(past, entry.size));
    save(past, entry);
  }

  void start_walk() override { ranking_.start_walk(); }
  bool walk(std::size_t steps, EntryVisitor visitor) override {
    return ranking_.walk(steps, visitor);
  }

  std::uint64_t memory_bytes() const override {
    return ghosts_.memory_bytes() + ranking_.memory_bytes() + forecaster_.memory_bytes();
  }

  std::vector<Gauge> gauges() const override {
    std::vector<Gauge> gauges = forecaster_.gauges();
    gauges.push_back({"forecast_history_objects", "Objects that are remembered but not stored.",
                      static_cast<double>(ghosts_.count())});
    return gauges;
  }

 private:
  static constexpr bool kWeighsDelay = std::is_same_v<Past, PastForLatency>;
  // Where size weighs, worths lie further apart, and a longer search pays.
  static constexpr std::uint64_t kSamples = std::is_same_v<Past, PastForBytes> ? 24 : 48;
  static constexpr float kInflowWeight = 1.0F / 2048;
  static constexpr float kLeastInflow = 1e-3F;

  void on_request(Past& past, std::uint64_t size, const Access& access, bool missed) {
    forecaster_.on_request(past, size, missed, past.cost());
    if constexpr (kWeighsDelay) past.delay.on_request(access.time, fetch_time(access));
    inflow_ = std::max(inflow_ * (1 - kInflowWeight), kLeastInflow);
  }

  void on_stored_size(Past& past, const Entry& entry, const Access& access) {
    forecaster_.on_size(past, entry.size);
    if constexpr (kWeighsDelay) past.delay.set_fetch_time(fetch_time(access));
  }

  // An unknown fetch time is taken to be the last known one.
  Duration fetch_time(const Access& access) {
    if (access.fetch_time > Duration::zero()) last_fetch_time_ = access.fetch_time;
    return last_fetch_time_;
  }

  Past& remember(ObjectKey key, const Past& past) {
    return ghosts_.add(key, past, forecaster_.now(),
                       std::max(least_history_, history_ * ranking_.count()),
                       [this](const Past& forgotten) { forecaster_.on_forget(forgotten); });
  }

  static void save(const Past& past, Entry& entry) {
    entry.flags = kSavedByForecast;
    entry.hits = past.count();
    entry.queue = past.last_gap();
  }

  // For an object with no record: one that is restored, or was forgotten during its fetch.
  Past assumed(const Entry& entry) {
    Past past;
    const bool saved = entry.flags == kSavedByForecast;
    forecaster_.assume(past, saved ? entry.hits : 0, saved ? entry.queue : ml::kAbsent);
    return past;
  }

  std::uint64_t history_;
  std::uint64_t least_history_;
  Forecaster forecaster_;
  Ranking<Past> ranking_;
  Ghosts<Past> ghosts_;
  typename Ranking<Past>::Row newcomer_;  // From `admits` until `on_insert`.
  float inflow_ = kLeastInflow;           // Bytes stored for each request, of late.
  Duration last_fetch_time_{0};
};

}  // namespace
}  // namespace forecast

std::unique_ptr<Policy> make_forecast(const Context& context, Parameters& parameters) {
  using forecast::Forecast;
  if (context.objective == Objective::bytes) {
    return std::make_unique<Forecast<forecast::PastForBytes>>(context, parameters);
  }
  if (context.objective == Objective::requests) {
    return std::make_unique<Forecast<forecast::PastForRequests>>(context, parameters);
  }
  return std::make_unique<Forecast<forecast::PastForLatency>>(context, parameters);
}

}  // namespace larder::policies
