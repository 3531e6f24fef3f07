#include "policies/forecast/breaks.hpp"

#include <numbers>
#include <utility>

namespace larder::policies::forecast {
namespace {

// The test is between the usual crossings and a tenth of them.
constexpr float kForEachExpected = 0.9F;
constexpr float kForEachSeen = -std::numbers::ln10_v<float>;
constexpr float kProof = 30;
// However long a break has lasted, a few dozen crossings too many end it.
constexpr float kMostEvidence = 2 * kProof;
constexpr std::size_t kMostBreaks = 4;
// For a policy that cannot wait: while nothing at all has crossed, the old objects rank below the
// least hopeful newcomer.
constexpr float kNextToNone = 0x1p-20F;

// In a scan, fewer than one request in this many is a repeat.
constexpr std::uint64_t kScanRepeatsOneIn = 10;
constexpr float kPatiencePerScan = 3;

// Few requests make the shares of gaps too low, which is the safe side.
constexpr float kPriorRequests = 256;
constexpr std::uint64_t kLeastGrace = 256;
// Patience, and breaks themselves, last this many times as long as gaps are remembered.
constexpr std::uint64_t kLongMemory = 16;

std::size_t class_of(std::uint64_t gap) {
  return ml::encode(gap) / 4;
}

// In requests.
std::uint64_t gap_memory(std::uint64_t residents) {
  return std::max<std::uint64_t>(1 << 15, 4 * residents);
}

// In a gradual change, old and new objects mingle for about a turnover of the cache.
std::uint64_t grace_for(std::size_t suspect, std::uint64_t residents) {
  return suspect == 0 ? 0 : std::max(residents, kLeastGrace);
}

}  // namespace

void Breaks::Moment::weigh(std::uint64_t now, const PerGap& shares) {
  const auto crossed = static_cast<float>(std::exchange(unweighed, 0));
  if (now <= at + grace) return;
  const float due = kBlock * shares[class_of(now - at)];
  evidence = std::min(evidence + kForEachExpected * due + kForEachSeen * crossed, kMostEvidence);
  seen += crossed;
  expected += due;
}

bool Breaks::Moment::looks_like_scan(std::uint64_t now) const {
  return repeats <= std::max((now - at) / kScanRepeatsOneIn, kBlock);
}

void Breaks::on_request(std::uint64_t last, std::uint64_t now) {
  if (last == 0) return;
  const auto count = [last](Moment& moment) {
    moment.unweighed += last < moment.at ? 1 : 0;
    moment.repeats += last < moment.at ? 0 : 1;
  };
  std::ranges::for_each(suspects_, count);
  std::ranges::for_each(breaks_, count);
  ++gaps_[class_of(now - last)];
}

void Breaks::review(std::uint64_t now, std::uint64_t residents, bool can_wait) {
  requests_ += kBlock;
  const PerGap longer = shares_longer();
  fade(residents);
  review_breaks(now, residents, can_wait);
  for (std::size_t i = 0; i < suspects_.size(); ++i) {
    Moment& suspect = suspects_[i];
    suspect.weigh(now, longer);
    const bool waits = can_wait && suspect.expected <= patience_ && suspect.looks_like_scan(now);
    if (suspect.evidence >= kProof && !waits) {
      begin_break(suspect, longer);
      return suspect_afresh(now, residents);
    }
    if (suspect.evidence <= 0 && now > suspect.at + suspect.grace + suspect.grace / 4) {
      suspect = {.at = now + 1, .grace = grace_for(i, residents)};
    }
  }
}

// The share of requests whose gap is longer than one in the middle of each class.
Breaks::PerGap Breaks::shares_longer() const {
  PerGap shares;
  const float each = 1 / (requests_ + kPriorRequests);
  float above = 0;
  for (std::size_t i = gaps_.size(); i-- > 0;) {
    shares[i] = (above + gaps_[i] / 2) * each;
    above += gaps_[i];
  }
  return shares;
}

void Breaks::fade(std::uint64_t residents) {
  const float loss = kBlock / static_cast<float>(gap_memory(residents));
  // Dropping what is next to nothing keeps clear of subnormal numbers, which are slow.
  const auto faded = [](float value, float by) { return value < 1e-6F ? 0 : value - value * by; };
  for (float& count : gaps_) count = faded(count, loss);
  requests_ = faded(requests_, loss);
  patience_ = faded(patience_, loss / kLongMemory);
}

void Breaks::review_breaks(std::uint64_t now, std::uint64_t residents, bool can_wait) {
  for (Moment& each : breaks_) {
    each.weigh(now, each.longer);
    each.discount =
        std::min(log_of((each.seen + (can_wait ? 1 : kNextToNone)) / (each.expected + 1)), 0);
    if (each.evidence <= 0 && each.looks_like_scan(now)) {
      patience_ = std::max(patience_, kPatiencePerScan * each.expected);
    }
  }
  const auto is_over = [&](const Moment& each) {
    return each.evidence <= 0 || now - each.at > kLongMemory * gap_memory(residents);
  };
  if (std::erase_if(breaks_, is_over) > 0) ++version_;
}

// The gaps are learned anew, or traffic with fewer repeats would seem to break again and again.
void Breaks::begin_break(const Moment& moment, const PerGap& longer) {
  if (breaks_.size() == kMostBreaks) breaks_.erase(breaks_.begin());
  breaks_.emplace_back(moment).longer = longer;
  ++version_;
  gaps_ = {};
  requests_ = 0;
}

void Breaks::suspect_afresh(std::uint64_t now, std::uint64_t residents) {
  for (std::size_t i = 0; i < suspects_.size(); ++i) {
    suspects_[i] = {.at = now + 1, .grace = grace_for(i, residents)};
  }
}

}  // namespace larder::policies::forecast
