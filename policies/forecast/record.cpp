#include "policies/forecast/record.hpp"

#include <cmath>

namespace larder::policies::forecast {
namespace {

using Counts = std::array<float, kCounts>;

constexpr float kShortestHalfLife = 64;  // In requests. Each of the others is three times longer.

// The share of each count that is left after a gap, by the gap's code.
const std::array<Counts, 256> kLeftAfter = []() noexcept {
  std::array<Counts, 256> table{};
  for (int gap = 0; gap < ml::kAbsent; ++gap) {
    float half_life = kShortestHalfLife;
    for (float& left : table[gap]) {
      // The floor keeps products clear of subnormal numbers, which are slow.
      left = std::exp2(-std::min(ml::decode(static_cast<ml::Code>(gap)) / half_life, 30.0F));
      half_life *= 3;
    }
  }
  return table;
}();

constexpr int kCountShift = 11;
constexpr std::int32_t kOneBits = std::bit_cast<std::int32_t>(1.0F);
// At this size, adding one no longer changes a packed count.
constexpr float kMostCount = 8192;

float unpack(std::uint16_t count) {
  return std::bit_cast<float>((count << kCountShift) + kOneBits);
}

std::uint16_t pack(float count) {
  return static_cast<std::uint16_t>((std::bit_cast<std::int32_t>(count) - kOneBits) >> kCountShift);
}

}  // namespace

void Record::on_request(std::uint64_t now, int stretch) {
  if (known()) {
    const ml::Code gap = ml::encode(age(now));
    rest_.gaps = {gap, rest_.gaps[0], rest_.gaps[1]};
    const Counts left = kLeftAfter[std::max(gap - stretch, 0)];
    for (std::size_t i = 0; i < kCounts; ++i) counts_[i] = pack(unpack(counts_[i]) * left[i] + 1);
  }
  turned_out_ = 0;
  last_request_ = now;
}

void Record::assume(ml::Code count, ml::Code gap, std::uint64_t now, int stretch) {
  const float total = std::min(unpack(static_cast<std::uint16_t>(count << 8)), kMostCount);
  for (std::size_t i = 0; i < kCounts; ++i) {
    const float steady =
        1 / std::max(1 - kLeftAfter[std::max(gap - stretch, 0)][i], 1 / kMostCount);
    counts_[i] = pack(std::min(total, steady));
  }
  for (std::size_t i = 0; i < kGaps; ++i) {
    rest_.gaps[i] = total > static_cast<float>(i + 1) ? gap : ml::kAbsent;
  }
  last_request_ = now;
}

void Traffic::on_request(Record& record, std::uint64_t now, int stretch) {
  const std::uint64_t last = record.last_request();
  const auto apart = std::abs(static_cast<std::int64_t>(last - previous_last_request_));
  const bool both_known = last != 0 && previous_last_request_ != 0;
  record.on_request(now, stretch);
  record.set_company({both_known ? ml::encode(static_cast<float>(apart)) : ml::kAbsent,
                      previous_gap_, static_cast<ml::Code>(near_gaps_),
                      static_cast<ml::Code>(far_gaps_)});
  previous_last_request_ = last;
  previous_gap_ = record.last_gap();
  const auto gap = static_cast<float>(previous_gap_);
  near_gaps_ += (gap - near_gaps_) / 4;
  far_gaps_ += (gap - far_gaps_) / 32;
}

}  // namespace larder::policies::forecast
