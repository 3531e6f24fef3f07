#include "ml/network.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/error.hpp"
#include "base/hash.hpp"

namespace larder::ml {
namespace {

constexpr std::size_t kInputs = Network::kInputs;
constexpr std::size_t kHidden = Network::kHidden;
constexpr std::size_t kBiases = kHidden * kInputs;
constexpr std::size_t kOutputWeights = kBiases + kHidden;

using Floats4 [[gnu::vector_size(16)]] = float;
using Floats8 [[gnu::vector_size(32)]] = float;

// Each lane is one input, so sums run in the same order at every width.
template <typename Floats>
[[gnu::always_inline]] inline void score_lanes(const float* weights,
                                               std::span<const Network::Input> inputs,
                                               float* scores) {
  constexpr std::size_t kLanes = sizeof(Floats) / sizeof(float);
  constexpr Floats kZero{};
  for (std::size_t first = 0; first < inputs.size(); first += kLanes) {
    const std::size_t lanes = std::min(kLanes, inputs.size() - first);
    Floats features[kInputs] = {};
    for (std::size_t lane = 0; lane < lanes; ++lane) {
      for (std::size_t i = 0; i < kInputs; ++i) features[i][lane] = inputs[first + lane][i];
    }
    Floats sum = kZero + weights[Network::kWeights - 1];
    for (std::size_t unit = 0; unit < kHidden; ++unit) {
      Floats hidden = kZero + weights[kBiases + unit];
#pragma GCC unroll 4
      for (std::size_t i = 0; i < kInputs; ++i) hidden += features[i] * weights[unit * kInputs + i];
      sum += (hidden > kZero ? hidden : kZero) * weights[kOutputWeights + unit];
    }
    for (std::size_t lane = 0; lane < lanes; ++lane) scores[first + lane] = sum[lane];
  }
}

#if defined(__x86_64__)

[[gnu::target("avx2")]] void score_8(const float* weights, std::span<const Network::Input> inputs,
                                     float* scores) {
  score_lanes<Floats8>(weights, inputs, scores);
}

#endif

}  // namespace

Network::Network(std::vector<float> weights) : weights_(std::move(weights)) {
  if (weights_.size() != kWeights) throw ModelError("its network has another shape");
  if (!std::ranges::all_of(weights_, [](float weight) { return std::isfinite(weight); })) {
    throw ModelError("a weight is not a number");
  }
}

// Uniform within one over the root of the layer's inputs, as LibTorch starts a linear layer.
Network Network::untrained(std::uint64_t seed) {
  std::vector<float> weights(kWeights);
  for (std::size_t i = 0; i < kWeights; ++i) {
    const float draw = static_cast<float>(hash64(i, seed) >> 40) * 0x1p-23F - 1;
    weights[i] = draw / std::sqrt(static_cast<float>(i < kOutputWeights ? kInputs : kHidden));
  }
  return Network(std::move(weights));
}

void Network::score(std::span<const Input> inputs, std::span<float> scores,
                    [[maybe_unused]] Instructions instructions) const {
  LARDER_INVARIANT(scores.size() >= inputs.size());
#if defined(__x86_64__)
  if (instructions == Instructions::avx2) return score_8(weights_.data(), inputs, scores.data());
#endif
  score_lanes<Floats4>(weights_.data(), inputs, scores.data());
}

}  // namespace larder::ml
