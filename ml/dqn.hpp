#pragma once

#include <array>
#include <filesystem>
#include <memory>
#include <span>
#include <vector>

#include "ml/network.hpp"

namespace larder::ml {

// One step of an agent whose actions are described by their features.
struct Transition {
  static constexpr std::size_t kNextActions = 2;

  Network::Input action{};
  float reward = 0;
  // What the next state's value counts for: zero at the end of an episode.
  float discount = 0;
  // The best that the next state offered, as the agent saw it then.
  std::array<Network::Input, kNextActions> next_actions{};
};

// Deep Q-learning (Mnih et al., "Human-level control through deep reinforcement learning") in
// LibTorch: an online network, a target network and the optimiser. For one thread at a time.
// Failures are thrown as std::exception.
class Dqn {
 public:
  virtual ~Dqn() = default;

  // One gradient step towards reward + discount x the target network's best next value.
  virtual void learn(std::span<const Transition> batch, double learning_rate) = 0;
  virtual void update_target() = 0;
  // The online network's, for a Network.
  virtual std::vector<float> weights() const = 0;
  // The online network's, as LibTorch computes them.
  virtual std::vector<float> scores(std::span<const Network::Input> inputs) const = 0;
};

// The LibTorch module, which adds most of a second and 150 MiB to a process that loads it.
class DqnModule {
 public:
  // Looks beside the running program, then in ../lib/larder. $LARDER_MODULES names a directory to
  // use in their place. Throws UserError.
  DqnModule();

  std::unique_ptr<Dqn> make(const Network& start) const;

  // The module's one export. The caller owns the result.
  using Make = Dqn*(const float* weights);

 private:
  Make* make_;
};

}  // namespace larder::ml
