#pragma once

#include <algorithm>
#include <memory>

#include "ml/forest.hpp"
#include "ml/trainer.hpp"
#include "policies/parameters.hpp"
#include "policies/policy.hpp"

namespace larder::policies::lhr {

inline constexpr std::size_t kGaps = 20;
// The gaps, then the size.
using Row = std::array<ml::Code, kGaps + 1>;

// One request.
struct Sample {
  ObjectKey key;
  std::uint64_t size;
  Row row;
};

struct Model {
  static constexpr std::uint32_t kLayout = 1;
  void write(ml::ModelWriter& writer) const;
  static Model read(ml::ModelReader& reader);
  std::uint64_t memory_bytes() const { return forest.memory_bytes(); }

  // That HRO would hold the object. Never zero, so that size and age still rank the hopeless.
  float probability(const Row& row) const { return std::clamp(forest.score(row), 1e-3F, 1.0F); }

  ml::Forest forest;
  float threshold;
};

// What eviction needs of a resident.
struct Standing {
  Standing(float probability, float threshold, std::uint64_t size, std::uint64_t now)
      : last_request(now),
        value(probability / static_cast<float>(std::max<std::uint64_t>(size, 1))),
        candidate(probability < threshold) {}

  // Probability over size and age. Candidates are negative, and so go first, in the same order.
  float worth(std::uint64_t now) const {
    const auto age = static_cast<float>(now - last_request + 1);
    return candidate ? -age / value : value / age;
  }

  std::uint64_t last_request;
  float value;
  bool candidate;
};

inline constexpr std::uint64_t kEvictionSamples = 64;

// Reads `window`, `tune`, `detect`, `threshold` and `epsilon`. Throws UserError.
std::unique_ptr<ml::Learner<Sample, Model>> make_learner(const Context& context,
                                                         Parameters& parameters);

}  // namespace larder::policies::lhr
