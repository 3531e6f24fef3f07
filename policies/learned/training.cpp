#include "policies/learned/training.hpp"

namespace larder::policies {

ml::TrainerOptions trainer_options(const Context& context, Parameters& parameters) {
  ml::TrainerOptions options{.name = parameters.policy(),
                             .side_thread = context.services.side_thread};
  options.cpu_share = parameters.number("cpu", options.cpu_share, 0.01, 1);
  options.delay = parameters.whole_number("delay", options.delay, 0, UINT32_MAX);
  if (!context.services.model_directory.empty()) {
    options.model_file = context.services.model_directory / (options.name + ".model");
  }
  return options;
}

std::vector<Gauge> trainer_gauges(const ml::TrainerStats& stats) {
  std::vector<Gauge> gauges{
      {"model_in_use", "1 when a model decides, and 0 while the policy uses its heuristic.",
       stats.model_age ? 1.0 : 0.0},
      {"model_swaps", "Models swapped in since the policy started.",
       static_cast<double>(stats.swaps)},
      {"model_failures", "Models that could not be trained, loaded or saved.",
       static_cast<double>(stats.failures)},
  };
  // The rest depend on real time, which would keep a simulation's output from repeating.
  if (!stats.side_thread) return gauges;
  gauges.insert(
      gauges.end(),
      {
          {"model_age_seconds", "Time since the model in use was trained.",
           std::max(0.0, to_seconds(stats.model_age.value_or(Duration::zero())))},
          {"training_active", "1 while a training is under way.", stats.training ? 1.0 : 0.0},
          {"training_cpu_seconds", "CPU time spent on training since the policy started.",
           to_seconds(stats.training_time)},
          {"training_dropped_samples", "Samples dropped because the trainer was behind.",
           static_cast<double>(stats.dropped_samples)},
          {"inference_seconds", "Recent time taken to score one object.", stats.inference_seconds},
      });
  return gauges;
}

}  // namespace larder::policies
