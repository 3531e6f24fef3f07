#pragma once

#include <map>
#include <memory>

#include "ml/trainer.hpp"
#include "policies/learned/rear_queue.hpp"

namespace larder::policies::lru_base {

// One request for a sampled id.
struct Sample {
  ObjectKey key;
  std::uint64_t size;
  Reuse reuse;
  std::uint32_t scale;  // One id in this many is sampled.
};

// The day, in UTC, cut into equal parts.
class Regions {
 public:
  // Reads `regions` and `start`.
  explicit Regions(Parameters& parameters);
  std::uint32_t at(Time time) const;

 private:
  std::int64_t count_;
  Duration start_;
};

struct Model {
  static constexpr std::uint32_t kLayout = 1;
  void write(ml::ModelWriter& writer) const;
  static Model read(ml::ModelReader& reader);
  std::uint64_t memory_bytes() const { return networks.size() * ml::Network::kWeights * 4; }

  // The network last trained in this region, or on the first day the newest.
  const ml::Network& network_for(std::uint32_t region) const {
    return networks.at(networks.contains(region) ? region : newest);
  }

  std::map<std::uint32_t, ml::Network> networks;
  std::uint32_t newest = 0;
};

// Reads `reward` and `batch`, and loads LibTorch. Throws UserError.
std::unique_ptr<ml::Learner<Sample, Model>> make_learner(const Context& context,
                                                         Parameters& parameters,
                                                         const RearOptions& rear,
                                                         const Regions& regions);

// Equation 1 of the paper, which rewards a fall in both miss ratios, and in the bytes' the more.
class KeyStepReward {
 public:
  struct Ratios {
    double bytes;
    double objects;
  };
  enum class Outcome {
    go_on,
    key_step,  // Ends the episode.
    setback,   // Ends the episode, and the paper learns nothing from it.
  };
  struct Step {
    double reward;
    Outcome outcome;
  };

  // Takes the miss ratios so far, which are above zero. The first call starts an episode.
  Step step(Ratios now);

 private:
  std::optional<Ratios> start_;
  Ratios last_{};
};

}  // namespace larder::policies::lru_base
