#include "lab/sim/results.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "base/units.hpp"

namespace larder::sim {
namespace {

using policies::Objective;

constexpr double kEnoughBenefit = 0.9;
// A saving that would be printed as 0.0%.
constexpr double kNoSaving = 0.0005;
constexpr std::uint64_t kFewObjects = 1000;

double ratio(double part, std::uint64_t whole) {
  return whole == 0 ? 0 : part / static_cast<double>(whole);
}

std::string describe_saving(const Results& results, const Run& run, const Run& lru) {
  const double percent = 100 * *results.saving(run);
  const auto whole = [&](std::uint64_t sampled) {
    return std::llround(static_cast<double>(sampled) / results.options.sample);
  };
  if (results.options.objective == Objective::requests) {
    return fmt::format("sends {:.1f}% fewer requests to the origin than LRU, saving {} of {}",
                       percent, whole(lru.total.misses - run.total.misses),
                       whole(lru.total.misses));
  }
  if (results.options.objective == Objective::latency) {
    const FetchLatency& latency = *results.options.fetch_latency;
    return fmt::format("makes clients wait {:.1f}% less than LRU, {:.4g} {} against {:.4g}",
                       percent, run.total.mean_latency(latency), latency.unit,
                       lru.total.mean_latency(latency));
  }
  return fmt::format("causes {:.1f}% less origin traffic than LRU, saving {} of {}", percent,
                     format_size(whole(lru.total.miss_bytes - run.total.miss_bytes)),
                     format_size(whole(lru.total.miss_bytes)));
}

}  // namespace

double Counts::miss_ratio() const {
  return ratio(static_cast<double>(misses), requests);
}

double Counts::byte_miss_ratio() const {
  return ratio(static_cast<double>(miss_bytes), bytes);
}

double Counts::mean_latency(const FetchLatency& latency) const {
  return ratio(seconds_waited / latency.seconds_per_unit, requests);
}

double Counts::cost(Objective objective) const {
  if (objective == Objective::latency) return seconds_waited;
  return static_cast<double>(objective == Objective::bytes ? miss_bytes : misses);
}

Counts& Counts::operator+=(const Counts& other) {
  requests += other.requests;
  bytes += other.bytes;
  misses += other.misses;
  miss_bytes += other.miss_bytes;
  delayed_hits += other.delayed_hits;
  seconds_waited += other.seconds_waited;
  return *this;
}

const Run* Results::find(std::string_view policy, std::uint64_t cache_bytes) const {
  const auto found = std::ranges::find_if(
      runs, [&](const Run& run) { return run.policy == policy && run.cache_bytes == cache_bytes; });
  return found == runs.end() ? nullptr : &*found;
}

const Run* Results::best(std::uint64_t cache_bytes) const {
  const Run* best = find("lru", cache_bytes);
  for (const Run& run : runs) {
    if (run.kind != policies::Kind::online || run.cache_bytes != cache_bytes) continue;
    if (!best || run.total.cost(options.objective) < best->total.cost(options.objective)) {
      best = &run;
    }
  }
  return best;
}

std::optional<double> Results::saving(const Run& run) const {
  const Run* lru = find("lru", run.cache_bytes);
  if (!lru) return std::nullopt;
  const double cost = lru->total.cost(options.objective);
  return cost == 0 ? 0 : 1 - run.total.cost(options.objective) / cost;
}

const Run* Results::recommended() const {
  if (sizes.empty() || !best(sizes.front())) return nullptr;
  const Counts& any = runs.front().total;
  const double fetch = options.fetch_latency ? to_seconds(options.fetch_latency->duration) : 0;
  const Counts uncached{.misses = any.requests,
                        .miss_bytes = any.bytes,
                        .seconds_waited = fetch * static_cast<double>(any.requests)};
  const auto benefit = [&](std::uint64_t size) {
    return std::max(0.0,
                    uncached.cost(options.objective) - best(size)->total.cost(options.objective));
  };

  std::uint64_t chosen = std::ranges::max(sizes, {}, benefit);
  const double enough = kEnoughBenefit * benefit(chosen);
  for (const std::uint64_t size : sizes) {
    if (benefit(size) >= enough) chosen = std::min(chosen, size);
  }
  return best(chosen);
}

std::string Results::verdict() const {
  const Run* run = recommended();
  const Run* lru = run ? find("lru", run->cache_bytes) : nullptr;
  const auto is_rival = [](const Run& other) {
    return other.kind == policies::Kind::online && other.policy != "lru";
  };
  if (!lru || std::ranges::none_of(runs, is_rival)) return {};

  const std::string size = format_size(run->cache_bytes);
  if (*saving(*run) < kNoSaving) {
    return fmt::format("With a cache of {}, none of these policies saves {} against LRU.", size,
                       options.objective == Objective::latency ? "time" : "origin traffic");
  }
  return fmt::format("With a cache of {}, {} {}.", size, run->policy,
                     describe_saving(*this, *run, *lru));
}

std::vector<std::string> Results::notes() const {
  std::vector<std::string> notes;
  if (trace.size_changes > 0) {
    notes.push_back(fmt::format(
        "{}{} {} for an object whose size had changed: each is a miss that replaces the old copy.",
        trace.estimated ? "About " : "", trace.size_changes,
        trace.size_changes == 1 ? "request was" : "requests were"));
  }
  const auto& latency = options.fetch_latency;
  if (latency && !latency->in_requests && trace.whole_seconds && latency->duration.count() > 0 &&
      latency->duration < std::chrono::seconds(1)) {
    notes.emplace_back(
        "The trace's times are whole seconds, so requests in the same second as a miss wait for "
        "all of its fetch. A latency in requests, such as 500req, avoids that.");
  }
  const auto too_small = [](const Run& run) {
    return run.kind == policies::Kind::online && run.objects < kFewObjects;
  };
  if (options.sample < 1 && std::ranges::any_of(runs, too_small)) {
    notes.push_back(fmt::format(
        "A sampled cache holds fewer than {} objects, so its figures are rough: sample more.",
        kFewObjects));
  }
  if (options.lru_curve && lru_curve.empty()) {
    notes.emplace_back("The curve is empty, as no object is small enough to be stored.");
  }
  return notes;
}

}  // namespace larder::sim
