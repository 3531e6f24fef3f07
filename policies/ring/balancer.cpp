#include "policies/ring/balancer.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "policies/ring/appraisal.hpp"
#include "policies/ring/history.hpp"
#include "policies/ring/loads.hpp"

namespace larder::ring {
namespace {

constexpr std::size_t kWindowsBeforeMoving = 4;
constexpr std::size_t kMostSummaries = 4 * Ring::kMaxMembers;
constexpr std::size_t kMostPairs = 8;
constexpr std::size_t kMostCandidates = 64;
// The history reaches back until the caches would have been filled this many times.
constexpr double kTurnovers = 4;
// A move must gain this much, over the number of members: a third of what it gains to even out a
// virtual node's worth of load.
constexpr double kLeastGain = 4e-4;
// And as much again as this many misses weigh. A history cannot show a loss of less than one, which
// is a large loss where it is short or a few objects are most of its bytes.
constexpr double kUnseenMisses = 4;
// A member stops giving or taking when its share of the keys is this far from its due. It bounds
// the harm where the history is too short to show what a large cache would lose.
constexpr double kMostDrift = 0.25;

// A member as the latest windows show it.
struct Standing {
  const Member* member = nullptr;
  bool reported = false;
  double due = 0;    // its part of all weight
  double drift = 0;  // its share of the keys over its due, less 1
  Holding holding;
  Loads::Estimate load;  // over its due
  double missed = 0;
};

// What one miss weighs in a sample's byte miss ratio: the root mean square of the sizes, over their
// sum. It weighs no more in the ratio of requests.
class Grain {
 public:
  void add(double size) {
    ++count_;
    sum_ += size;
    squares_ += size * size;
  }
  double value() const { return sum_ > 0 ? std::sqrt(squares_ / count_) / sum_ : 0; }

 private:
  double count_ = 0;
  double sum_ = 0;
  double squares_ = 0;
};

// The work of one window.
class Round {
 public:
  Round(const Ring& ring, const SampledTrace& trace, const Loads& loads,
        const BalancerOptions& options)
      : ring_(ring), trace_(trace), loads_(loads), options_(options), matrix_(trace.samples) {}

  Decision decide(std::span<const Summary> summaries) {
    take_stock(summaries);
    count_misses();
    if (loads_.windows() < kWindowsBeforeMoving) return decision_;
    for (const auto& [from, to] : pairs()) try_moves(standings_[from], standings_[to]);
    return decision_;
  }

  // How many of the first samples are too old to matter. Call it after `decide`.
  std::size_t stale_samples() const {
    double room = 0;
    for (const Standing& each : standings_) room += static_cast<double>(each.holding.capacity);
    std::size_t stale = stored_.size();
    for (room *= kTurnovers; stale > 0 && room > 0; --stale) {
      if (stored_[stale - 1]) room -= static_cast<double>(trace_.samples[stale - 1].size);
    }
    return stale;
  }

 private:
  using Pairs = std::set<std::pair<std::size_t, std::size_t>>;

  double weight(const Sample& sample) const {
    return options_.by_bytes ? static_cast<double>(sample.size) : 1;
  }

  void take_stock(std::span<const Summary> summaries) {
    double weights = 0;
    for (const Member& member : ring_.members()) weights += static_cast<double>(member.weight);
    const std::vector<double> shares = ring_.shares();
    const std::vector<Loads::Estimate> loads = loads_.by_member(ring_);
    standings_.resize(shares.size());
    for (std::size_t i = 0; i < standings_.size(); ++i) {
      Standing& each = standings_[i];
      each.member = &ring_.members()[i];
      if (each.member->weight == 0) continue;
      ++owners_;
      each.due = static_cast<double>(each.member->weight) / weights;
      each.drift = shares[i] / each.due - 1;
      each.load = {loads[i].mean / each.due, loads[i].noise / each.due};
      decision_.imbalance = std::max(decision_.imbalance, each.load.mean - 1);
    }
    for (const Summary& summary : summaries) {
      Standing& each = standings_[ring_.index_of(*ring_.find(summary.member))];
      each.reported = true;
      each.holding.capacity = summary.capacity >> trace_.level;
    }
    for (std::uint32_t request = 0; request < trace_.samples.size(); ++request) {
      const std::uint64_t hash = trace_.samples[request].hash;
      standings_[ring_.index_of(*ring_.owner(hash))].holding.columns.push_back(request);
      virtual_nodes_.push_back(ring_.virtual_node(hash));
    }
  }

  void count_misses() {
    stored_.resize(trace_.samples.size());
    for (Standing& each : standings_) {
      if (!each.reported) continue;
      const auto& [columns, capacity] = each.holding;
      const std::vector<std::uint64_t> distances = matrix_.stack_distances(columns, capacity);
      for (std::size_t i = 0; i < columns.size(); ++i) {
        const Sample& sample = trace_.samples[columns[i]];
        asked_ += weight(sample);
        if (sample.size <= capacity) grain_.add(static_cast<double>(sample.size));
        other_asked_ += options_.by_bytes ? 1 : static_cast<double>(sample.size);
        if (distances[i] <= capacity && distances[i] != CounterMatrix::kInfinite) continue;
        each.missed += weight(sample);
        stored_[columns[i]] = sample.size <= capacity;
      }
      decision_.miss_ratio += each.missed;
    }
    asked_ = std::max(asked_, 1.0);
    other_asked_ = std::max(other_asked_, 1.0);
    decision_.miss_ratio /= asked_;
  }

  // The paper tries only the costliest member with the cheapest, and so stalls for good on one hot
  // object. The busiest are tried too, and in a large cluster the runners-up.
  Pairs pairs() const {
    Pairs pairs;
    add_extremes(pairs, [&](const Standing& each) {
      return options_.alpha * each.missed / asked_ / each.due +
             (1 - options_.alpha) * each.load.mean;
    });
    add_extremes(pairs, [](const Standing& each) { return each.load.mean; });
    return pairs;
  }

  template <typename Cost>
  void add_extremes(Pairs& pairs, Cost cost) const {
    const std::vector<bool> steady = loads_.steady(ring_);
    std::vector<std::size_t> givers;
    std::vector<std::size_t> takers;
    for (std::size_t i = 0; i < standings_.size(); ++i) {
      if (!standings_[i].reported || !steady[i]) continue;
      if (standings_[i].drift > -kMostDrift) givers.push_back(i);
      if (standings_[i].drift < kMostDrift) takers.push_back(i);
    }
    const auto cost_of = [&](std::size_t i) { return cost(standings_[i]); };
    std::ranges::stable_sort(givers, std::greater<>(), cost_of);
    std::ranges::stable_sort(takers, std::less<>(), cost_of);
    const std::size_t wanted = std::clamp<std::size_t>(owners_ / 4, 1, kMostPairs);
    for (std::size_t i = 0; i < std::min({wanted, givers.size(), takers.size()}); ++i) {
      if (givers[i] != takers[i]) pairs.emplace(givers[i], takers[i]);
    }
  }

  // The giver's virtual nodes with their loads, or the busiest of them if it has very many.
  std::vector<std::pair<std::uint32_t, double>> candidates(const Standing& from) const {
    const auto loads = loads_.by_virtual_node(ring_, *from.member);
    std::vector<std::pair<std::uint32_t, double>> candidates(loads.begin(), loads.end());
    std::ranges::stable_sort(candidates, std::greater<>(),
                             [](const auto& each) { return each.second; });
    candidates.resize(std::min(candidates.size(), kMostCandidates));
    return candidates;
  }

  // How much less the two loads would vary, believing only the part of their gap that is beyond
  // noise. The widest gap among more members is wider by chance alone.
  double load_gain(const Standing& from, const Standing& to, double moved) const {
    const auto members = static_cast<double>(owners_);
    const double doubt = 1 + std::sqrt(2 * std::log(members));
    const double gap =
        from.load.mean - to.load.mean - doubt * std::hypot(from.load.noise, to.load.noise);
    const double shift = moved / from.due + moved / to.due;
    return (std::abs(gap) - std::abs(gap - shift)) / members;
  }

  // The fall in the miss ratio that is aimed at. None is bought with a rise in the other: where a
  // few objects fill a cache, that rise can be far larger than the sample shows.
  double miss_gain(const Effect& effect) const {
    const double aim = (options_.by_bytes ? effect.bytes : effect.requests).believed() / asked_;
    const double other =
        (options_.by_bytes ? effect.requests : effect.bytes).believed() / other_asked_;
    return other < 0 ? std::min(aim, other) : aim;
  }

  void try_moves(const Standing& from, const Standing& to) {
    const double sampling_rate = std::ldexp(1.0, -static_cast<int>(trace_.level));
    const double least =
        (kLeastGain + kUnseenMisses * grain_.value()) / static_cast<double>(owners_);
    Appraisal appraisal(matrix_, virtual_nodes_, from.holding, to.holding, sampling_rate);
    for (const auto& [virtual_node, load] : candidates(from)) {
      const double gain = options_.alpha * miss_gain(appraisal.of_moving(virtual_node)) +
                          (1 - options_.alpha) * load_gain(from, to, load);
      if (gain <= std::max(decision_.gain, least)) continue;
      decision_.gain = gain;
      decision_.move = Move{virtual_node, from.member->name, to.member->name};
    }
  }

  const Ring& ring_;
  const SampledTrace& trace_;
  const Loads& loads_;
  const BalancerOptions& options_;
  CounterMatrix matrix_;
  std::vector<std::uint32_t> virtual_nodes_;  // by request
  std::vector<bool> stored_;                  // by request: a miss that took room
  std::vector<Standing> standings_;           // by member
  std::size_t owners_ = 0;
  double asked_ = 0;  // the bytes or the requests, whichever is aimed at
  double other_asked_ = 0;
  Grain grain_;  // of the requests that could hit
  Decision decision_;
};

}  // namespace

struct Balancer::State {
  BalancerOptions options;
  History history;
  Loads loads;
};

Balancer::Balancer(BalancerOptions options)
    : state_(std::make_unique<State>(State{.options = options})) {}
Balancer::Balancer(Balancer&&) noexcept = default;
Balancer& Balancer::operator=(Balancer&&) noexcept = default;
Balancer::~Balancer() = default;

Decision Balancer::decide(const Ring& ring, std::span<const Summary> summaries) {
  std::vector<Summary> of_owners;
  for (const Summary& summary : summaries.last(std::min(summaries.size(), kMostSummaries))) {
    const Member* member = ring.find(summary.member);
    if (member != nullptr && member->weight > 0) of_owners.push_back(summary);
  }
  if (of_owners.empty()) return {};
  state_->history.add(of_owners);
  state_->loads.add(of_owners);

  const SampledTrace trace = state_->history.trace();
  Round round(ring, trace, state_->loads, state_->options);
  Decision decision = round.decide(of_owners);
  state_->history.forget(round.stale_samples());
  // With no traffic there is nothing new to act on.
  if (std::ranges::all_of(of_owners, [](const Summary& each) { return each.requests == 0; })) {
    decision.move.reset();
    decision.gain = 0;
  }
  return decision;
}

}  // namespace larder::ring
