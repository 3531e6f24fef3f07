#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "ml/instructions.hpp"
#include "ml/model_file.hpp"

namespace larder::ml {

// A network with one hidden layer of rectifiers and one output, for inference with no library.
// Safe to share between threads.
class Network {
 public:
  static constexpr std::size_t kInputs = 4;
  static constexpr std::size_t kHidden = 512;
  // In order: each hidden unit's input weights, their biases, their output weights, and the
  // output's bias.
  static constexpr std::size_t kWeights = kHidden * (kInputs + 2) + 1;

  using Input = std::array<float, kInputs>;

  // Throws ModelError unless there are kWeights finite weights.
  explicit Network(std::vector<float> weights);
  static Network untrained(std::uint64_t seed);

  // One score for each input. Eight inputs cost as much as one.
  void score(std::span<const Input> inputs, std::span<float> scores,
             Instructions instructions = best_instructions()) const;

  const std::vector<float>& weights() const { return weights_; }

 private:
  std::vector<float> weights_;
};

}  // namespace larder::ml
