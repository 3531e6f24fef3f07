#include <gtest/gtest.h>

#include <cmath>

#include "policies/forecast/ghosts.hpp"
#include "policies/forecast/learner.hpp"

namespace larder::policies::forecast {
namespace {

Rates rates_of(float (*rate)(int band)) {
  Rates rates;
  for (int band = 0; band < kBands; ++band)
    rates[band] = static_cast<std::int16_t>(log_of(rate(band)));
  return rates;
}

float yield_in(const Curve& curve, int band) {
  return value_of(curve.at(1.25F * kBandWidths[band] - 1));
}

TEST(Curve, IsTheRateWhileRatesFallAndGoesOnFalling) {
  const Curve curve(rates_of([](int band) { return 0.125F / kBandWidths[band]; }));
  for (int band = 0; band < kBands; ++band) {
    EXPECT_NEAR(yield_in(curve, band) * kBandWidths[band], 0.125, 0.01) << band;
  }
  EXPECT_EQ(curve.at(0x1p20F) - curve.at(0x1p30F), 10 * kDoubling);
}

TEST(Curve, LooksAheadToABusyBand) {
  const Curve curve(rates_of([](int band) { return band == 6 ? 1 / 64.0F : 1e-6F; }));
  // 63% are requested in band 6, after 63 units before it and a mean of 40 within.
  EXPECT_NEAR(yield_in(curve, 0), 0.63 / (63 + 40), 0.0006);
  EXPECT_GT(yield_in(curve, 5), yield_in(curve, 0));
  EXPECT_LT(yield_in(curve, 7), 2e-6);
}

TEST(Curve, TakesAnyRatesThatAModelFileMayHold) {
  for (const std::int16_t extreme : {std::int16_t{INT16_MIN}, std::int16_t{INT16_MAX}}) {
    Rates rates;
    rates.fill(extreme);
    EXPECT_EQ(Curve(rates).at(5) > 0, extreme > 0);
  }
}

TEST(Record, CountsFadeEachAtItsOwnPaceAndCanBeAssumedAgain) {
  Record record;
  for (std::uint64_t i = 1; i <= 16; ++i) record.on_request(63 * i, 0);
  const Features features = record.features();
  EXPECT_NEAR(features[0], kCountSteps, 1) << "halving at each request, it settles at two";
  EXPECT_NEAR(record.count(), 4 * kCountSteps, 1);
  EXPECT_EQ(record.longest_gap(), 63);

  Record assumed;
  assumed.assume(record.count(), record.last_gap(), 1, 0);
  for (std::size_t i = 0; i < kFeatures; ++i)
    EXPECT_NEAR(assumed.features()[i], features[i], 12) << i;

  Record stretched;
  for (std::uint64_t i = 1; i <= 16; ++i) stretched.on_request(65535 * i, 80);
  EXPECT_EQ(stretched.features()[0], features[0]);
}

TEST(Ghosts, ForgetTheIdleAndFollowTheirBoundBothWays) {
  Ghosts<Record> ghosts;
  std::uint64_t now = 0;
  std::uint64_t forgotten = 0;
  const auto add = [&](std::uint64_t most) {
    Record record;
    record.on_request(++now, 0);
    ghosts.add(now, record, now, most, [&](const Record&) { ++forgotten; });
  };
  const auto found = [&](ObjectKey from) {
    std::uint64_t count = 0;
    for (ObjectKey key = from; key <= now; ++key) {
      const Record* record = ghosts.find(key);
      count += record != nullptr && record->last_request() == key ? 1 : 0;
    }
    return count;
  };
  for (int i = 0; i < 40'000; ++i) add(10'000);
  EXPECT_EQ(ghosts.find(0), nullptr);
  EXPECT_EQ(found(1), ghosts.count());
  EXPECT_NEAR(ghosts.count(), 9950, 50);
  EXPECT_GT(found(now - 1999), 1980);

  const std::uint64_t large = ghosts.memory_bytes();
  for (int i = 0; i < 2000; ++i) add(100);
  EXPECT_LE(ghosts.count(), 140);
  EXPECT_EQ(found(1), ghosts.count());
  EXPECT_EQ(forgotten + ghosts.count(), now);
  EXPECT_LT(ghosts.memory_bytes(), large / 4);
}

// Objects of two kinds, told apart by one feature, with exponential waits.
constexpr std::size_t kTelling = 11;
constexpr std::array kMeanWaits{40.0, 1000.0};

Features features_of(int kind, Random& random) {
  Features features{};
  for (std::size_t i = kCounts; i < kFeatures; ++i)
    features[i] = static_cast<ml::Code>(random.next());
  features[kTelling] = static_cast<ml::Code>(100 * kind);
  return features;
}

// Each is lost from sight at a random age, as when its ghost is forgotten.
std::vector<Spell> spells_of(std::size_t count, double slower = 1) {
  Random random(count);
  std::vector<Spell> spells;
  for (std::size_t i = 0; i < count; ++i) {
    const double wait = -slower * kMeanWaits[i % 2] * std::log(1 - random.uniform());
    const double sight = 2000 * random.uniform();
    spells.push_back({features_of(static_cast<int>(i % 2), random), i + 1,
                      static_cast<float>(std::min(wait, sight)),
                      wait < sight ? Spell::End::request : Spell::End::lost});
  }
  return spells;
}

std::string bytes_of(const Model& model) {
  ml::ModelWriter writer;
  model.write(writer);
  return writer.bytes();
}

Model fitted(const FitOptions& options = {.unit = 2}) {
  ml::Pacer pacer;
  return fit(spells_of(8000), options, pacer);
}

TEST(Fit, FindsTrueRatesFromSpellsThatWereCutShort) {
  const Model model = fitted();
  Random random(1);
  for (const auto& [kind, band] : {std::pair(0, 3), {0, 4}, {1, 5}, {1, 7}, {1, 8}}) {
    const double rate = std::exp2(model.rates(features_of(kind, random))[band] / double{kDoubling});
    EXPECT_NEAR(rate / model.unit * kMeanWaits[kind], 1, 0.3) << kind << " " << band;
  }
  EXPECT_LT(error_of(model, spells_of(4000), 0), 0.06);
  EXPECT_GT(error_of(model, spells_of(4000, 3), 0), 0.3);
}

TEST(Fit, GivesTheSameBitsWithAnyInstructions) {
  const Model model = fitted();
  EXPECT_EQ(bytes_of(model),
            bytes_of(fitted({.unit = 2, .instructions = ml::Instructions::portable})));
  EXPECT_EQ(bytes_of(model), bytes_of(fitted({.unit = 2, .keep_splits_of = &model})));
  Random random(2);
  for (int i = 0; i < 2000; ++i) {
    Features features;
    for (ml::Code& code : features) code = static_cast<ml::Code>(random.next());
    const auto age = static_cast<float>(random.below(1 << (i % 18)));
    ASSERT_EQ(model.curve(features).at(age),
              model.curve(features, ml::Instructions::portable).at(age));
  }
}

TEST(Model, ReadsWhatItWroteAndRefusesWhatCouldHarm) {
  const std::string bytes = bytes_of(fitted());
  const auto read = [](const std::string& payload) {
    ml::ModelReader reader(payload);
    return Model::read(reader);
  };
  EXPECT_EQ(bytes_of(read(bytes)), bytes);
  EXPECT_THROW(read(bytes.substr(0, bytes.size() - 1)), ml::ModelError);
  // The unit's sign, the count of trees, and the first feature of the root.
  for (const std::size_t at : {3, 8, 12 + 32 + 64}) {
    std::string damaged = bytes;
    damaged[at] = '\xff';
    EXPECT_THROW(read(damaged), ml::ModelError) << at;
  }
}

// Feeds a learner with spells that follow one another.
class Feed {
 public:
  // Gives the number of new models. The learner hears of no request if the queue `overflows`.
  int run(std::size_t count, double slower = 1, bool overflows = false) {
    int models = 0;
    for (const Spell& spell : spells_of(count, slower)) {
      Report report{.features = spell.features, .start = now_, .now = now_, .residents = 100};
      report.watch = watch_ = watch_ % kMostWatched + 1;
      report.number = ++number_;
      learner.absorb(report);
      report.now = now_ += 1 + static_cast<std::uint64_t>(spell.length);
      report.number = ++number_;
      report.kind = spell.end == Spell::End::request ? Report::Kind::requested : Report::Kind::lost;
      if (!overflows) learner.absorb(report);
      if (!learner.due()) continue;
      if (auto fresh = learner.train(pacer_)) {
        model = *fresh;
        ++models;
      }
    }
    return models;
  }

  Learner learner{1};
  Model model;

 private:
  ml::Pacer pacer_;
  std::uint64_t now_ = 1;
  std::uint32_t number_ = 0;
  Watch watch_ = 0;
};

TEST(Learner, TrainsEarlyThenRestsUntilTheErrorMoves) {
  Feed feed;
  EXPECT_GE(feed.run(1000), 3);
  feed.run(2 * kMostWatched);
  EXPECT_EQ(feed.run(kMostWatched + 1), 1);
  const float stale_error = error_of(feed.model, spells_of(4000, 4), 0);
  EXPECT_GE(feed.run(kMostWatched + 1, 4), 3);
  EXPECT_LT(error_of(feed.model, spells_of(4000, 4), 0), stale_error / 2);
  EXPECT_LT(feed.learner.memory_bytes(), 2'200'000);
}

TEST(Learner, DoesNotTakeADroppedReportForAnObjectThatNeverReturned) {
  Feed feed;
  feed.run(4000);
  EXPECT_GE(feed.run(8000, 1, true), 2);
  EXPECT_LT(error_of(feed.model, spells_of(4000), 0), 0.1);
}

TEST(Learner, KeepsASavedModelUntilItCanDoAsWell) {
  Feed feed;
  feed.learner.resume(fitted());
  EXPECT_EQ(feed.run(3999), 0);
  EXPECT_EQ(feed.run(1), 1);
}

}  // namespace
}  // namespace larder::policies::forecast
