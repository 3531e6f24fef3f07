#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "ml/instructions.hpp"
#include "ml/model_file.hpp"
#include "ml/torch/contract.hpp"

namespace larder::ml {

// A network with one hidden layer of rectifiers and one output, for inference with no library.
// Safe to share between threads.
class Network : public NetworkShape {
 public:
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
