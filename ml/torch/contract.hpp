#pragma once

#include <array>
#include <cstddef>
#include <vector>

// All that Larder and its LibTorch module share. It is C++17, as the module is.
namespace larder::ml {

struct NetworkShape {
  static constexpr std::size_t kInputs = 4;
  static constexpr std::size_t kHidden = 512;
  // In order: each hidden unit's input weights, their biases, their output weights, and the
  // output's bias.
  static constexpr std::size_t kWeights = kHidden * (kInputs + 2) + 1;

  using Input = std::array<float, kInputs>;
};

// One step of an agent whose actions are described by their features.
struct Transition {
  static constexpr std::size_t kNextActions = 2;

  NetworkShape::Input action{};
  float reward = 0;
  // What the next state's value counts for: zero at the end of an episode.
  float discount = 0;
  // The best that the next state offered, as the agent saw it then.
  std::array<NetworkShape::Input, kNextActions> next_actions{};
};

// Deep Q-learning (Mnih et al., "Human-level control through deep reinforcement learning") in
// LibTorch: an online network, a target network and the optimiser. For one thread at a time.
// Failures are thrown as std::exception.
class Dqn {
 public:
  virtual ~Dqn() = default;

  // One gradient step towards reward + discount x the target network's best next value.
  virtual void learn(const std::vector<Transition>& batch, double learning_rate) = 0;
  virtual void update_target() = 0;
  // The online network's, for a Network.
  virtual std::vector<float> weights() const = 0;
  // The online network's, as LibTorch computes them.
  virtual std::vector<float> scores(const std::vector<NetworkShape::Input>& inputs) const = 0;
};

}  // namespace larder::ml
