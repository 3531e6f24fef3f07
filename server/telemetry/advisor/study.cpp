#include "server/telemetry/advisor/study.hpp"

#include <bit>
#include <cmath>
#include <numbers>

namespace larder::advisor {
namespace {

// Learned policies are left out: they cost too much, and would learn little from a sample.
constexpr auto kShadowed =
    std::to_array<std::string_view>({"lru", "sieve", "s3fifo", "arc", "gdsf"});
constexpr std::array kScales{0.25, 0.5, 1.0, 2.0, 4.0};
static_assert(kShadowed.size() + kScales.size() - 1 == ShadowSet::kMostShadows);

// An object of more than the capacity over this is always in the sample, until it is thinned. All
// shadows together are under 12 capacities, so those taken for their cost alone fit the table.
constexpr double kFinestGrain = 4096;
static_assert(12 * kFinestGrain < ShadowSet::kMostObjects);
constexpr double kCoarsestGrain = 256;

constexpr double kLeastSampledRequests = 10'000;
constexpr double kMostDroppedShare = 0.002;
constexpr double kStandardErrors = 3;
// A curve that is flat at five sizes may still fall between them.
constexpr double kLeastSteepness = 0.1;

// A period ends only when both of these minimums are reached.
constexpr double kPeriodRequests = 100'000;
constexpr Duration kPeriodTime = std::chrono::minutes(15);
constexpr Duration kLongestWarming = std::chrono::hours(6);

}  // namespace

Study::Study(Subject subject)
    : subject_(std::move(subject)),
      shadows_({.chance_per_byte = kFinestGrain / static_cast<double>(subject_.capacity)}),
      warming_(subject_.used > 0) {
  const std::string_view running = subject_.policy;
  std::size_t traced = 0;
  for (const std::string_view name : kShadowed) {
    const bool is_running = running.substr(0, running.find(':')) == name;
    if (is_running) traced = blanks_.size();
    shadows_running_policy_ |= is_running;
    add_shadow(is_running ? running : name, 1);
  }
  const std::string policy = blanks_[traced].policy;
  for (const double scale : kScales) {
    curve_.push_back(scale == 1 ? traced : blanks_.size());
    if (scale != 1) add_shadow(policy, scale);
  }
}

void Study::add_shadow(std::string_view policy, double scale) {
  const auto capacity = static_cast<std::uint64_t>(static_cast<double>(subject_.capacity) * scale);
  shadows_.add_shadow(
      policy, {.capacity = std::max<std::uint64_t>(capacity, 1), .objective = subject_.objective});
  blanks_.push_back({.policy = std::string(policy), .scale = scale});
}

void Study::observe(const Request& request) {
  if (!rule().takes(request.id, request.cost)) return;
  now_ = request.time;
  if (!period_began_ || now_ < *period_began_) period_began_ = now_;
  const double chance = rule().chance(request.cost);
  const Weighted weighted(request, chance);
  ShadowSet::Mask missed = shadows_.serve(request);
  if (warming_ && (missed & 1) != 0) room_filled_ += static_cast<double>(request.cost) / chance;
  for (; missed != 0; missed &= missed - 1) ledger_.misses[std::countr_zero(missed)].add(weighted);
  if (request.missed) ledger_.real_misses.add(weighted);
  ++ledger_.sampled;

  while (shadows_.objects() > ShadowSet::kMostObjects) {
    shadows_.narrow({rule().least_chance / 2, rule().chance_per_byte});
  }
}

void Study::account(const Totals& traffic) {
  ledger_.real += traffic;
  const Duration elapsed = now_ - period_began_.value_or(now_);
  if (warming_) {
    const bool caught_up = room_filled_ >= static_cast<double>(subject_.used);
    if (caught_up || elapsed >= kLongestWarming) end_warming();
  } else if (elapsed >= kPeriodTime &&
             (ledger_.real - period_start_.real).asked.requests >= kPeriodRequests) {
    recent_start_ = period_start_;
    period_start_ = ledger_;
    period_began_ = now_;
  }
}

void Study::end_warming() {
  warming_ = false;
  ledger_ = {};
  period_began_ = now_;
}

void Study::thin() {
  shadows_.narrow({rule().least_chance / 2, rule().chance_per_byte / 2});
}

Advice Study::advice() const {
  return {.policy = subject_.policy,
          .capacity = subject_.capacity,
          .sampled_objects = shadows_.objects(),
          .recent = findings_since(recent_start_),
          .overall = findings_since({})};
}

Findings Study::findings_since(const Ledger& start) const {
  Findings findings{.real = ledger_.real - start.real,
                    .sampled_requests = ledger_.sampled - start.sampled};
  std::vector<Estimate> estimates = blanks_;
  estimate(start, &Estimate::misses, &Load::requests, estimates);
  estimate(start, &Estimate::byte_misses, &Load::bytes, estimates);
  for (Estimate& each : estimates) {
    allow_for_unseen(each, findings.real.asked);
    findings.margin = std::max({findings.margin, each.misses.margin, each.byte_misses.margin});
    if (each.scale == 1) findings.policies.push_back(each);
  }
  for (const std::size_t shadow : curve_) findings.sizes.push_back(estimates[shadow]);

  // No shadow sees expiry or purges, so the fair comparison is with another shadow.
  const auto missed_by = [&](const Estimate& shadow) {
    return shadow.byte_misses.value * findings.real.asked.bytes;
  };
  const double running = shadows_running_policy_ ? missed_by(findings.sizes[kScales.size() / 2])
                                                 : findings.real.missed.bytes;
  findings.bytes_saved = warming_ ? 0 : missed_by(estimates.front()) - running;
  findings.doubt = doubt_about(findings);
  return findings;
}

// Sampling adds error twice: in whose misses are counted, and in how full the shadows seem. The
// second matters as far as the miss ratio changes with the size.
void Study::estimate(const Ledger& start, Ratio Estimate::* ratio, double Load::* measure,
                     std::vector<Estimate>& estimates) const {
  const Totals real = ledger_.real - start.real;
  const double asked = real.asked.*measure;
  if (asked <= 0) return;
  const Load most{real.asked.requests, real.asked.bytes + real.unasked_bytes};
  const MissTally real_misses = ledger_.real_misses - start.real_misses;
  std::array<double, ShadowSet::kMostShadows> errors{};
  for (std::size_t i = 0; i < estimates.size(); ++i) {
    const auto total =
        (ledger_.misses[i] - start.misses[i]).corrected(real_misses, real.missed, measure);
    (estimates[i].*ratio).value = std::clamp(total.value, 0.0, most.*measure) / asked;
    errors[i] = std::sqrt(total.variance) / asked;
  }
  double steepness = kLeastSteepness;
  for (std::size_t i = 1; i < curve_.size(); ++i) {
    const double fall =
        (estimates[curve_[i - 1]].*ratio).value - (estimates[curve_[i]].*ratio).value;
    steepness = std::max(steepness, fall / std::numbers::ln2);
  }
  for (std::size_t i = 0; i < estimates.size(); ++i) {
    (estimates[i].*ratio).margin =
        kStandardErrors * std::hypot(errors[i], steepness * shadows_.size_error(i));
  }
}

// The sample cannot show the error from a popular object that it left out. That object is too small
// to be taken for certain, and misses about once each time that the shadow's contents turn over.
void Study::allow_for_unseen(Estimate& estimate, const Load& asked) const {
  if (rule().least_chance == 1 || asked.bytes <= 0) return;
  const double turnovers = estimate.byte_misses.value * asked.bytes /
                           (estimate.scale * static_cast<double>(subject_.capacity));
  const auto widen = [](Ratio& ratio, double by) { ratio.margin = std::hypot(ratio.margin, by); };
  widen(estimate.misses, turnovers / asked.requests);
  widen(estimate.byte_misses, turnovers / rule().chance_per_byte / asked.bytes);
}

std::string_view Study::doubt_about(const Findings& findings) const {
  if (warming_) return "the shadows are still catching up with what the store held";
  if (findings.sampled_requests < kLeastSampledRequests) return "too few requests in the sample";
  if (findings.real.dropped > kMostDroppedShare * findings.sampled_requests) {
    return "the shadows fell behind, and lost part of the sample";
  }
  const double grain = rule().chance_per_byte * static_cast<double>(subject_.capacity);
  if (findings.margin > kTolerance || std::round(grain) < kCoarsestGrain) {
    return "too few objects in the sample for this traffic";
  }
  return {};
}

}  // namespace larder::advisor
