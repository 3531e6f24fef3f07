#include "policies/forecast/forecaster.hpp"

#include <cmath>

#include "policies/learned/training.hpp"

namespace larder::policies::forecast {
namespace {

constexpr std::uint64_t kAdjustEvery = 64;
// Of adjustments, over which shares of the requests are averaged.
constexpr std::uint64_t kSmoothOver = 256;
// The counts' half-lives grow in step with the residents beyond this many.
constexpr float kUnstretchedResidents = 2048;
// How far back the learner's spells reach.
constexpr float kTurnovers = 24;
constexpr float kLeastReach = 1 << 18;
// In misses saved against LRU, for each resident.
constexpr float kClearLead = 1.0F / 32;

ml::TrainerOptions options_for(const Context& context, Parameters& parameters) {
  ml::TrainerOptions options = trainer_options(context, parameters);
  options.queue_samples = 1 << 15;
  return options;
}

}  // namespace

Forecaster::Forecaster(const Context& context, Parameters& parameters)
    : per_capacity_(context.objective == Objective::bytes
                        ? 1 / (static_cast<float>(context.capacity) + 1)
                        : 0),
      random_(context.seed),
      regret_(context.capacity),
      trainer_(std::make_unique<Learner>(context.seed), options_for(context, parameters)) {
  renew_curves();
}

void Forecaster::on_request(Record& record, std::uint64_t size, bool missed, float cost) {
  tick(missed);
  watch_for_change(record, size, missed, cost);
  if (record.watch() != 0) report(Report::Kind::requested, record);
  traffic_.on_request(record, now_, stretch_);
  if (size != 0) record.set_size(size);
  const float interest = interest_in(record, size);
  interest_ += interest;
  if (random_.uniform() >= share_ * interest) return record.set_watch(0);
  last_watch_ = last_watch_ % kMostWatched + 1;
  record.set_watch(last_watch_);
  report(Report::Kind::began, record);
}

void Forecaster::on_size(Record& record, std::uint64_t size) {
  const auto before = static_cast<double>(record.rough_size());
  if (!record.set_size(size)) return;
  regret_.count_bytes(record.last_request(), static_cast<double>(size) - before, now_);
  if (record.watch() != 0) report(Report::Kind::revised, record);
}

void Forecaster::on_forget(const Record& record) {
  if (record.watch() != 0) report(Report::Kind::lost, record);
}

Curve Forecaster::curve_of(const Record& record) {
  Curve curve;
  trainer_.meter().run(1, [&] { curve = peek(record); });
  return curve;
}

Curve Forecaster::peek(const Record& record) const {
  const Model* model = trainer_.model();
  return model != nullptr ? model->curve(record.features()) : Curve(guess_rates(record.features()));
}

std::vector<Gauge> Forecaster::gauges() const {
  std::vector<Gauge> gauges = trainer_gauges(trainer_.stats());
  gauges.push_back({"forecast_sampled_ratio",
                    "Share of recent requests that the model learns from.",
                    std::min(share_ * mean_interest_, 1.0F)});
  gauges.push_back({"forecast_breaks", "Recent moments at which the traffic left its old objects.",
                    static_cast<double>(breaks_.count())});
  gauges.push_back({"forecast_lead_misses",
                    "Misses saved against LRU of late. Below zero, the policy leans towards LRU.",
                    regret_.lead()});
  return gauges;
}

void Forecaster::tick(bool missed) {
  ++now_;
  misses_ += missed ? 1 : 0;
  if (trainer_.tick()) renew_curves();
  if (++requests_ % kAdjustEvery != 0) return;
  adjust_share();
  stretch_ = std::max(ml::encode(residents_) - ml::encode(kUnstretchedResidents), 0);
  if (trainer_.model() == nullptr && std::abs(unit_for(residents_) * per_unit_ - 1) > 0.25F) {
    renew_curves();
  }
}

void Forecaster::watch_for_change(const Record& record, std::uint64_t size, bool missed,
                                  float cost) {
  const std::uint64_t last = record.last_request();
  const std::uint64_t rough = record.rough_size();
  const std::uint64_t before = ml::encode(size) == ml::encode(rough) ? size : rough;
  regret_.score(record, missed, cost, residents_);
  regret_.count_bytes(last, -static_cast<double>(before), now_);
  regret_.count_bytes(now_, static_cast<double>(size != 0 ? size : rough), now_);
  breaks_.on_request(last, now_);
  if (requests_ % Breaks::kBlock != 0) return;
  regret_.forgive(Breaks::kBlock, now_);
  // Sitting out a scan that proves to be a loop costs up to one refill of the cache.
  const bool can_wait =
      regret_.has_turned_over() || regret_.lead() > kClearLead * static_cast<float>(residents_);
  breaks_.review(now_, residents_, can_wait);
}

void Forecaster::renew_curves() {
  version_ = version_ % UINT32_MAX + 1;
  per_unit_ = 1 / (trainer_.model() != nullptr ? trainer_.model()->unit : unit_for(residents_));
}

// The learner's spells must reach back over several turnovers of the cache, however large it is.
void Forecaster::adjust_share() {
  const auto over = static_cast<float>(std::min(requests_ / kAdjustEvery, kSmoothOver));
  mean_misses_ += (std::exchange(misses_, 0.0F) / kAdjustEvery - mean_misses_) / over;
  mean_interest_ += (std::exchange(interest_, 0.0F) / kAdjustEvery - mean_interest_) / over;
  const float turnover = static_cast<float>(residents_) / std::max(mean_misses_, 0.01F);
  // A young policy samples more densely.
  const float reach =
      std::min(std::max(kLeastReach, kTurnovers * turnover), 2 * static_cast<float>(requests_));
  share_ = kMostWatched / (reach * mean_interest_);
}

// Objects that return at once make up most requests, but no decision turns on them. Nor do many
// bytes turn on small ones. A choice by what is known at a spell's start biases no rate.
float Forecaster::interest_in(const Record& record, std::uint64_t size) const {
  const auto residents = static_cast<float>(residents_ + 1);
  const float by_gap = std::clamp(record.longest_gap() / residents, 0.05F, 1.0F);
  if (per_capacity_ == 0 || size == 0) return by_gap;
  const float over_mean_size = static_cast<float>(size) * per_capacity_ * residents;
  return by_gap * std::sqrt(std::clamp(over_mean_size, 0.01F, 1.0F));
}

void Forecaster::report(Report::Kind kind, const Record& record) {
  trainer_.add({.features = record.features(),
                .start = record.last_request(),
                .now = now_,
                .residents = static_cast<std::uint32_t>(residents_),
                .number = ++reports_,
                .watch = record.watch(),
                .kind = kind});
}

}  // namespace larder::policies::forecast
