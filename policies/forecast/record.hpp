#pragma once

#include <array>
#include <cstdint>
#include <cstring>

#include "ml/code.hpp"

namespace larder::policies::forecast {

// All that a model knows of an object, as of its latest request: its counts, gaps, size and
// company, in that order. They fill one vector register.
inline constexpr std::size_t kCounts = 8;
inline constexpr std::size_t kGaps = 3;
using Company = std::array<ml::Code, 4>;
inline constexpr std::size_t kFeatures = 16;
using Features = std::array<ml::Code, kFeatures>;

// A count's code has this many steps to each doubling, and is zero for one request.
inline constexpr int kCountSteps = 16;

// Where the learner keeps a spell that it waits to hear the end of, from 1. Zero is nowhere.
using Watch = std::uint16_t;
inline constexpr std::size_t kMostWatched = UINT16_MAX;

// One object's past. Time is the number of the request, from 1. `stretch` lengthens the half-lives
// of the counts, in steps of ml::Code.
class Record {
 public:
  bool known() const { return last_request_ != 0; }
  std::uint64_t last_request() const { return last_request_; }
  float age(std::uint64_t now) const {
    return static_cast<float>(static_cast<std::int64_t>(now - last_request_));
  }
  ml::Code last_gap() const { return rest_.gaps[0]; }
  // Of the last three. Vast until there have been three.
  float longest_gap() const {
    return ml::decode(std::max(std::max(rest_.gaps[0], rest_.gaps[1]), rest_.gaps[2]));
  }
  // The count that fades slowest.
  ml::Code count() const { return code_of(counts_.back()); }

  // At most an eighth below the true one, and zero when that is not known.
  std::uint64_t rough_size() const { return static_cast<std::uint64_t>(ml::decode(rest_.size)); }

  // Whether the policy has evicted or refused it since its last request.
  bool turned_out() const { return turned_out_ != 0; }
  void turn_out() { turned_out_ = 1; }

  Watch watch() const { return watch_; }
  void set_watch(Watch watch) { watch_ = watch; }
  void set_company(const Company& company) { rest_.company = company; }
  // True if that changed the features.
  bool set_size(std::uint64_t size) {
    const ml::Code before = rest_.size;
    rest_.size = ml::encode(size);
    return rest_.size != before;
  }

  void on_request(std::uint64_t now, int stretch);
  // Makes up the past of an object of which only `count()` and `last_gap()` were saved.
  void assume(ml::Code count, ml::Code gap, std::uint64_t now, int stretch);

  Features features() const {
    Features features;
    for (std::size_t i = 0; i < kCounts; ++i) features[i] = code_of(counts_[i]);
    std::memcpy(&features[kCounts], &rest_, sizeof rest_);
    return features;
  }

 private:
  // A count is kept as its logarithm, with 4096 steps to a doubling.
  static ml::Code code_of(std::uint16_t count) { return static_cast<ml::Code>(count >> 8); }

  std::uint64_t last_request_ : 47 = 0;
  std::uint64_t turned_out_ : 1 = 0;
  Watch watch_ = 0;
  // Of requests, each fading with its own half-life.
  std::array<std::uint16_t, kCounts> counts_{};
  // The features that follow the counts.
  struct {
    std::array<ml::Code, kGaps> gaps{ml::kAbsent, ml::kAbsent, ml::kAbsent};
    ml::Code size = 0;
    Company company{};
  } rest_;
};
static_assert(sizeof(Record) == 32);

// Describes the company that a request comes in. A crawler's requests come among others for cold
// objects, and those of one page or one install come in the same order as last time.
class Traffic {
 public:
  // Updates all of `record` but its size.
  void on_request(Record& record, std::uint64_t now, int stretch);

 private:
  std::uint64_t previous_last_request_ = 0;
  ml::Code previous_gap_ = 0;
  // The mean gap code of the last 4 requests or so, and of the last 32.
  float near_gaps_ = 0;
  float far_gaps_ = 0;
};

}  // namespace larder::policies::forecast
