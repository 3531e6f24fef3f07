#pragma once

#include <span>

#include "ml/pacer.hpp"
#include "policies/forecast/model.hpp"

namespace larder::policies::forecast {

// The time from one request for an object until its next, or for as long as it was watched. One
// that has not ended still tells of every age that it has reached, so learning waits for no label.
struct Spell {
  enum class End : std::uint8_t { lost, request, not_yet };

  Features features{};
  std::uint64_t start = 0;
  float length = 0;  // Once it has ended.
  End end = End::lost;
};
static_assert(sizeof(Spell) == 32);

struct FitOptions {
  std::uint64_t now = 0;
  float unit = 1;
  // The model whose splits are kept. Without one XGBoost chooses them, which costs five times more.
  const Model* keep_splits_of = nullptr;
  std::uint64_t seed = 1;
  ml::Instructions instructions = ml::best_instructions();
};

// Boosts the likelihood of the spells. Throws ml::ModelError.
Model fit(std::span<const Spell> spells, const FitOptions& options, ml::Pacer& pacer);

// How far the requests that ended the spells are, band by band, from those that `model` expects,
// as a share of both. From 0 to 1.
float error_of(const Model& model, std::span<const Spell> spells, std::uint64_t now);

}  // namespace larder::policies::forecast
