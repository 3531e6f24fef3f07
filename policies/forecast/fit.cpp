#include "policies/forecast/fit.hpp"

#include <cmath>
#include <numeric>

#include "ml/boosting.hpp"
#include "policies/random.hpp"

namespace larder::policies::forecast {
namespace {

constexpr float kLearningRate = 0.3F;
// A leaf starts as if this many requests had come just as expected, so that a few move it little.
constexpr float kLeafPrior = 10;
// The weight of a neighbouring band's evidence.
constexpr float kNeighbour = 0.2F;
constexpr double kMostRowsForSplits = 8000;
// Half of the trees are shaped by the ages from each of these bands on. Band 6 starts at as many
// requests as there are residents; younger objects than band 3 are seldom victims.
constexpr std::array kFirstBands{3, 6};

struct alignas(64) Bands : PerBand<float> {};

// Requests that came, and those that the model so far expects.
struct Tally {
  Bands expected{};
  Bands seen{};
};

struct Outcome {
  std::uint8_t band = 0;
  std::uint8_t requests = 0;  // One or none.
};

float length_of(const Spell& spell, std::uint64_t now) {
  return spell.end == Spell::End::not_yet ? static_cast<float>(now - spell.start) : spell.length;
}

// The time spent in each band, times `weight`.
Bands exposure_of(float length, float weight) {
  Bands exposure;
  for (int band = 0; band < kBands; ++band) {
    const float within = length + 1 - kBandWidths[band];
    const float entered = within > 0 ? within : 0;
    exposure[band] = weight * (entered < kBandWidths[band] ? entered : kBandWidths[band]);
  }
  return exposure;
}

Outcome outcome_of(const Spell& spell, float length) {
  // A request on a boundary belongs to the band that was waited through.
  const int band = std::max(log_of((length + 1) * 0.99999F), 0) / kDoubling;
  if (spell.end != Spell::End::request || band >= kBands) return {};
  return {static_cast<std::uint8_t>(band), 1};
}

float exact_value_of(Log log) {
  return std::exp2(static_cast<float>(log) / kDoubling);
}

std::int16_t exact_log_of(float value, float times = 1) {
  return static_cast<std::int16_t>(std::lrint(times * kDoubling * std::log2(value)));
}

Bands smoothed(const Bands& values) {
  Bands sums = values;
  float below = 0;
  float above = 0;
  for (int step = 1; step < kBands; ++step) {
    below = kNeighbour * (below + values[step - 1]);
    above = kNeighbour * (above + values[kBands - step]);
    sums[step] += below;
    sums[kBands - 1 - step] += above;
  }
  return sums;
}

// The rate of all objects together. An age that nothing has reached yet gets a hopeful guess, in
// proportion to the busiest band so far: only by keeping objects can a long loop be served.
Rates base_rates(const Tally& all) {
  constexpr float kGuessWeight = 2;  // In requests.
  constexpr float kFall = 0.85F;
  constexpr float kHope = 4;
  constexpr float kLeastSpells = 50;
  Rates rates;
  float guess = 0.1F;
  float busiest = 0;
  for (int band = 0; band < kBands; ++band) {
    const float width = kBandWidths[band];
    const float rate =
        (all.seen[band] + kGuessWeight) / (all.expected[band] + kGuessWeight / guess);
    rates[band] = exact_log_of(rate);
    busiest = std::max(busiest, all.seen[band] / (all.expected[band] / width + kLeastSpells));
    guess = std::max(kFall * rate, std::min(kHope * busiest, 1.0F) / (2 * width));
  }
  return rates;
}

// One pass over the spells for each tree, which is most of the cost of fitting.
struct Pass {
  // Applies the factors of tree `last`, and tallies the leaves of tree `next`.
  [[gnu::always_inline]] inline void run(std::size_t last, std::size_t next) {
    using Half [[gnu::vector_size(sizeof(Bands) / 2), gnu::may_alias]] = float;
    const auto halves = [](Bands& bands) { return reinterpret_cast<Half*>(bands.data()); };
    tallies = {};
    Half* row = reinterpret_cast<Half*>(expected.data());
    const Outcome* outcome = outcomes.data();
    for (const PerTree<std::uint8_t>& reached : leaves) {
      Tally& tally = tallies[reached[next]];
      const Half* factor = halves(factors[reached[last]]);
      const Half young = row[0] * factor[0];
      const Half old = row[1] * factor[1];
      *row++ = young;
      *row++ = old;
      halves(tally.expected)[0] += young;
      halves(tally.expected)[1] += old;
      tally.seen[outcome->band] += static_cast<float>(outcome->requests);
      ++outcome;
    }
  }

  std::array<Bands, kLeaves> factors;
  std::array<Tally, kLeaves> tallies;
  // For each spell.
  std::vector<Bands> expected;
  std::vector<Outcome> outcomes;
  std::vector<PerTree<std::uint8_t>> leaves;
};

#if defined(__x86_64__)
[[gnu::target("avx2")]] void run_with_avx2(Pass& pass, std::size_t last, std::size_t next) {
  pass.run(last, next);
}
#endif

class Fitting {
 public:
  Fitting(std::span<const Spell> spells, const FitOptions& options, ml::Pacer& pacer)
      : spells_(spells), options_(options), pacer_(pacer) {
    model_.unit = options.unit;
    model_.spells = static_cast<std::uint32_t>(spells.size());
    pass_.leaves.resize(spells.size());
  }

  Model run() {
    fit_base();
    if (const Model* kept = options_.keep_splits_of) {
      model_.splits = kept->splits;
      fit_leaves(kept->trees);
      return std::move(model_);
    }
    // More trees than this would learn the noise of a small sample.
    const auto trees =
        std::clamp<std::size_t>(std::lround(std::sqrt(spells_.size()) / 8), 4, kTrees);
    for (const int first_band : kFirstBands) {
      fit_leaves(grow(trees / kFirstBands.size(), first_band));
    }
    return std::move(model_);
  }

 private:
  void fit_base() {
    Tally all;
    pass_.expected.reserve(spells_.size());
    pass_.outcomes.reserve(spells_.size());
    for (const Spell& spell : spells_) {
      const float length = length_of(spell, options_.now) / model_.unit;
      const Bands exposure = exposure_of(length, exact_value_of(prior_of(spell.features)));
      const Outcome outcome = outcome_of(spell, length);
      for (int band = 0; band < kBands; ++band) all.expected[band] += exposure[band];
      all.seen[outcome.band] += static_cast<float>(outcome.requests);
      pass_.expected.push_back(exposure);
      pass_.outcomes.push_back(outcome);
    }
    model_.base = base_rates(all);
    for (std::size_t leaf = 0; leaf < kLeaves; ++leaf) set_factors(leaf, model_.base);
  }

  // Lets XGBoost find where the model so far errs. Gives the number of trees added.
  std::size_t grow(std::size_t trees, int first_band) {
    apply_factors();
    const ml::Examples examples = errors_from(first_band);
    if (examples.rows() == 0) return 0;
    const ml::BoostingOptions boosting{.trees = static_cast<int>(trees),
                                       .depth = kDepth,
                                       .learning_rate = 0.4,
                                       .min_child_weight = 8 + 0.4 * std::sqrt(examples.rows()),
                                       .bins = 64,
                                       .seed = options_.seed};
    model_.splits.adopt(ml::boost_trees(examples, boosting, pacer_), model_.trees);
    return trees;
  }

  // Newton steps for the logarithm of the rate, of a sample of the spells that reached the band.
  ml::Examples errors_from(int first_band) const {
    const auto reached = std::ranges::count_if(
        pass_.expected, [&](const Bands& expected) { return expected[first_band] > 0; });
    const double share = kMostRowsForSplits / static_cast<double>(reached + 1);
    Random random(options_.seed + first_band);
    ml::Examples examples(kFeatures);
    for (std::size_t i = 0; i < spells_.size(); ++i) {
      const Bands& bands = pass_.expected[i];
      if (bands[first_band] <= 0 || random.uniform() > share) continue;
      const float expected = std::accumulate(bands.begin() + first_band, bands.end(), 0.0F);
      const auto seen = static_cast<float>(pass_.outcomes[i].requests);
      const float weight = 0.05F + (expected + seen) / 2;
      examples.add(spells_[i].features, (seen - expected) / weight);
      examples.weights.push_back(weight);
    }
    return examples;
  }

  // Of the next `trees` trees, whose splits are set.
  void fit_leaves(std::size_t trees) {
    for (std::size_t i = 0; i < spells_.size(); ++i) {
      pass_.leaves[i] = model_.splits.leaves(spells_[i].features, options_.instructions);
    }
    for (; trees > 0; --trees) {
      pacer_.rest();
      run_pass(model_.trees);
      for (std::size_t leaf = 0; leaf < kLeaves; ++leaf) {
        Rates& terms = model_.leaves[model_.trees * kLeaves + leaf];
        const Bands seen = smoothed(pass_.tallies[leaf].seen);
        const Bands expected = smoothed(pass_.tallies[leaf].expected);
        float ratio = 1;
        for (int band = 0; band < kBands; ++band) {
          // A shortfall is taken to go on into ages of which little is known. Otherwise an object
          // that was hot and has died would always seem about to return.
          const float prior = kLeafPrior * std::min(ratio, 1.0F);
          ratio = (seen[band] + prior) / (expected[band] + kLeafPrior);
          terms[band] = exact_log_of(ratio, kLearningRate);
        }
        set_factors(leaf, terms);
      }
      ++model_.trees;
    }
  }

  void set_factors(std::size_t leaf, const Rates& terms) {
    std::ranges::transform(terms, pass_.factors[leaf].begin(), exact_value_of);
  }

  void apply_factors() {
    run_pass(0);
    for (Bands& factors : pass_.factors) factors.fill(1);
  }

  void run_pass(std::size_t next) {
    const std::size_t last = std::max<std::size_t>(model_.trees, 1) - 1;
#if defined(__x86_64__)
    if (options_.instructions == ml::Instructions::avx2) return run_with_avx2(pass_, last, next);
#endif
    pass_.run(last, next);
  }

  Pass pass_;
  std::span<const Spell> spells_;
  FitOptions options_;
  ml::Pacer& pacer_;
  Model model_;
};

}  // namespace

Model fit(std::span<const Spell> spells, const FitOptions& options, ml::Pacer& pacer) {
  return Fitting(spells, options, pacer).run();
}

float error_of(const Model& model, std::span<const Spell> spells, std::uint64_t now) {
  Tally all;
  for (const Spell& spell : spells) {
    const float length = length_of(spell, now) / model.unit;
    const Bands exposure = exposure_of(length, 1);
    const Rates rates = model.rates(spell.features);
    for (int band = 0; band < kBands && exposure[band] > 0; ++band) {
      all.expected[band] +=
          exposure[band] * exact_value_of(std::min<Log>(rates[band], Curve::kMost));
    }
    const Outcome outcome = outcome_of(spell, length);
    all.seen[outcome.band] += static_cast<float>(outcome.requests);
  }
  float apart = 0;
  float both = 1;
  for (int band = 0; band < kBands; ++band) {
    apart += std::abs(all.seen[band] - all.expected[band]);
    both += all.seen[band] + all.expected[band];
  }
  return apart / both;
}

}  // namespace larder::policies::forecast
