#pragma once

#include "ml/trainer.hpp"
#include "policies/parameters.hpp"
#include "policies/policy.hpp"

namespace larder::policies {

// How this host trains, with the parameters that every learned policy takes: `cpu` and `delay`.
// The model is saved under the policy's name.
ml::TrainerOptions trainer_options(const Context& context, Parameters& parameters);

std::vector<Gauge> trainer_gauges(const ml::TrainerStats& stats);

}  // namespace larder::policies
