// The offline policies of Atre, Sherry, Wang and Berger, "Caching with Delayed Hits" (SIGCOMM
// 2020), whose objects are of one size. Here they take room by their sizes.
//
// Belady-AD evicts the object with the least aggregate delay, over size and time to next access.
// BELATEDLY solves a flow problem, which gives a floor under the latency of every policy, and
// rounds the flow to a schedule that a real cache could follow. The optimum lies between the two.

#include <algorithm>
#include <cmath>

#include "lab/sim/foresight.hpp"
#include "lab/sim/latency_flow.hpp"

namespace larder::sim {
namespace {

constexpr std::uint64_t kBeladyAdLimit = 20'000'000;
constexpr std::uint64_t kBelatedlyLimit = 20'000;
// The solver's values are this near to what they stand for.
constexpr double kTolerance = 1e-6;

class BeladyAd final : public Job {
 public:
  BeladyAd(const Task& task, policies::Parameters& parameters)
      : trace_(task, parameters, kBeladyAdLimit),
        samples_(parameters.whole_number("samples", 256, 1, 1 << 20)) {}

  void consume(std::span<const Event> events) override { trace_.add(events); }

  Outcome finish() override {
    trace_.complete();
    return trace_.play({.samples = samples_});
  }

 private:
  Foresight trace_;
  std::size_t samples_;
};

double seconds_waited(const Outcome& outcome) {
  double seconds = 0;
  for (std::size_t i = kWarmupPeriod + 1; i < outcome.periods.size(); ++i) {
    seconds += outcome.periods[i].seconds_waited;
  }
  return seconds;
}

class Belatedly final : public Job {
 public:
  Belatedly(const Task& task, policies::Parameters& parameters)
      : trace_(task, parameters, kBelatedlyLimit),
        latency_(*task.options.fetch_latency),
        shows_schedule_(parameters.flag("schedule", false)) {
    load_clp();
  }

  void consume(std::span<const Event> events) override { trace_.add(events); }

  Outcome finish() override {
    trace_.complete();
    const LatencyFlow flow = solve_latency_flow(trace_);
    const Counts floor = counts_of(flow);
    Outcome schedule = best_schedule(flow);
    const std::vector<policies::Gauge> gauges{
        {"latency_floor", "No policy has a lower mean latency.", mean(floor.seconds_waited)},
        {"latency_of_schedule", "The mean latency of the best schedule that was found.",
         mean(seconds_waited(schedule))}};
    if (!shows_schedule_) return {.total = floor, .gauges = gauges};
    schedule.gauges = gauges;
    return schedule;
  }

 private:
  double mean(double seconds) const {
    const auto counted = std::ranges::count_if(
        trace_.requests(), [](const auto& request) { return request.period != kWarmupPeriod; });
    return Counts{.requests = static_cast<std::uint64_t>(counted), .seconds_waited = seconds}
        .mean_latency(latency_);
  }

  // Only the latency is a bound. The other counts are those of the flow that reaches it.
  Counts counts_of(const LatencyFlow& flow) const {
    double misses = 0;
    double bytes = 0;
    double waiters = 0;
    double seconds = 0;
    for (std::size_t i = 0; i < flow.misses.size(); ++i) {
      const Foresight::Request& request = trace_.requests()[i];
      waiters += flow.misses[i] * request.waiters;
      seconds += flow.misses[i] * to_seconds(request.delay);
      if (request.period == kWarmupPeriod) continue;
      misses += flow.misses[i];
      bytes += flow.misses[i] * static_cast<double>(request.size);
    }
    const auto whole = [](double value) { return static_cast<std::uint64_t>(std::llround(value)); };
    return {.misses = whole(misses),
            .miss_bytes = whole(bytes),
            .delayed_hits = whole(std::max(waiters, misses)) - whole(misses),
            .seconds_waited = seconds};
  }

  // A flow in whole units is a schedule as it stands, and the strict plan follows it. Otherwise
  // shares above a cut count as whole, for several cuts, and Belady-AD settles the rest.
  Outcome best_schedule(const LatencyFlow& flow) const {
    Outcome best = trace_.play({});
    for (const double cut : {1 - kTolerance, 0.75, 0.5, 0.25}) {
      Foresight::Plan plan;
      for (std::size_t i = 0; i < flow.hits.size(); ++i) {
        // A request that the flow has waiting is nearly as good as hit.
        const double share = 1 - flow.misses[i];
        plan.shares.push_back(share < kTolerance ? 0 : share > cut ? 1 : static_cast<float>(share));
      }
      for (const bool strict : {true, false}) {
        plan.strict = strict;
        Outcome outcome = trace_.play(plan);
        if (seconds_waited(outcome) < seconds_waited(best)) best = std::move(outcome);
      }
    }
    return best;
  }

  Foresight trace_;
  FetchLatency latency_;
  bool shows_schedule_;
};

}  // namespace

std::unique_ptr<Job> make_belady_ad(const Task& task, policies::Parameters& parameters) {
  return std::make_unique<BeladyAd>(task, parameters);
}

std::unique_ptr<Job> make_belatedly(const Task& task, policies::Parameters& parameters) {
  return std::make_unique<Belatedly>(task, parameters);
}

}  // namespace larder::sim
