#include "policies/forecast/learner.hpp"

#include "base/error.hpp"
#include "ml/boosting.hpp"

namespace larder::policies::forecast {
namespace {

// All counted in spells.
constexpr std::uint64_t kFirstFit = 400;
constexpr std::uint64_t kMostBetweenLooks = kMostWatched / 4;
constexpr std::size_t kLookAt = 4096;

constexpr float kSteadyError = 0.1F;
constexpr std::uint64_t kFitsPerGrowth = 10;

// The default policy must serve without it. Warns once in a process.
bool has_xgboost() {
  static const bool loaded = [] {
    try {
      ml::load_xgboost();
      return true;
    } catch (const UserError& error) {
      log::warning("forecast: going on without trees, and so with more misses: {}", error.what());
      return false;
    }
  }();
  return loaded;
}

}  // namespace

Learner::Learner(std::uint64_t seed) : seed_(seed), next_look_(kFirstFit) {}

void Learner::absorb(const Report& report) {
  if (report.number != latest_.number + 1) lose_open_spells();
  latest_ = report;
  if (report.kind == Report::Kind::began) return begin(report);

  if (report.watch > spells_.size()) return;
  Spell& spell = spells_[report.watch - 1];
  if (spell.start != report.start || spell.end != Spell::End::not_yet) return;
  if (report.kind == Report::Kind::revised) {
    spell.features = report.features;
    return;
  }
  spell.length = static_cast<float>(report.now - report.start);
  spell.end = report.kind == Report::Kind::requested ? Spell::End::request : Spell::End::lost;
}

void Learner::begin(const Report& report) {
  if (report.watch > spells_.size()) {
    spells_.reserve(std::bit_ceil<std::size_t>(report.watch));
    spells_.resize(report.watch);
  }
  newest_ = report.watch - 1;
  spells_[newest_] = {
      .features = report.features, .start = report.start, .end = Spell::End::not_yet};
  ++begun_;
}

// A dropped report may have told of a request. What was known until then is still true.
void Learner::lose_open_spells() {
  for (Spell& spell : spells_) {
    if (spell.end != Spell::End::not_yet) continue;
    spell.length = static_cast<float>(latest_.now - spell.start);
    spell.end = Spell::End::lost;
  }
}

std::optional<Model> Learner::train(ml::Pacer& pacer) {
  if (!has_trees_.has_value()) {
    has_trees_ = has_xgboost();
    if (!due()) return std::nullopt;
  }
  next_look_ = begun_ + std::min(begun_ / 4, kMostBetweenLooks);
  if (model_will_do()) return std::nullopt;

  if (!*has_trees_ && !model_) model_.emplace();
  const bool grow =
      *has_trees_ && (!model_ || begun_ >= 3 * grown_at_ || ++fits_since_growth_ >= kFitsPerGrowth);
  model_ = fit(spells_,
               {.now = latest_.now,
                .unit = unit_for(latest_.residents),
                .keep_splits_of = grow ? nullptr : &*model_,
                .seed = seed_++},
               pacer);
  fitted_at_ = begun_;
  if (grow) {
    grown_at_ = begun_;
    fits_since_growth_ = 0;
  }
  return model_;
}

// Once the model has had a full set of spells, it stays until they have all been replaced, unless
// it fails on the newest.
bool Learner::model_will_do() const {
  if (!model_ || model_->spells < kMostWatched || begun_ - fitted_at_ >= kMostWatched) return false;
  std::vector<Spell> newest(kLookAt);
  for (std::size_t i = 0; i < newest.size(); ++i) {
    newest[i] = spells_[(newest_ + spells_.size() - i) % spells_.size()];
  }
  return error_of(*model_, newest, latest_.now) < kSteadyError;
}

// A saved model knows more than the first few spells of a new run.
void Learner::resume(const Model& model) {
  next_look_ = std::clamp<std::uint64_t>(model.spells / 2, kFirstFit, kMostWatched / 2);
}

}  // namespace larder::policies::forecast
