#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "ml/forest.hpp"
#include "ml/pacer.hpp"

namespace larder::ml {

// Labelled rows of equal length.
struct Examples {
  explicit Examples(std::size_t features_per_row) : features(features_per_row) {}

  void add(std::span<const Code> row, float label) {
    codes.insert(codes.end(), row.begin(), row.end());
    labels.push_back(label);
  }
  void clear() {
    codes.clear();
    labels.clear();
    weights.clear();
  }
  std::size_t rows() const { return labels.size(); }
  std::uint64_t memory_bytes() const {
    return codes.capacity() + (labels.capacity() + weights.capacity()) * sizeof(float);
  }

  std::size_t features;
  std::vector<Code> codes;
  std::vector<float> labels;
  std::vector<float> weights;  // One for each row, or none.
};

enum class Loss {
  squared_error,  // A score estimates the label.
  poisson,        // A score is the logarithm of the expected count.
  logistic,       // A score is the log-odds of a label of one.
};

struct BoostingOptions {
  Loss loss = Loss::squared_error;
  int trees = 32;
  std::size_t depth = 5;  // From Forest::kMinDepth to kMaxDepth.
  double learning_rate = 0.3;
  double min_child_weight = 1;
  // The most thresholds tried on a feature. Fewer train faster, above all on few rows.
  int bins = 256;
  // The shares of the rows and of the features that each tree sees.
  double row_share = 1;
  double feature_share = 1;
  std::uint64_t seed = 1;
};

// Loads XGBoost, so that a policy can fail at its start and not at its first training. Throws
// UserError.
void load_xgboost();

// Trains with XGBoost on the calling thread, resting between trees. The same input gives the same
// forest. Throws ModelError. `library_scores` receives XGBoost's own scores for the examples.
Forest boost_trees(const Examples& examples, const BoostingOptions& options, Pacer& pacer,
                   std::vector<float>* library_scores = nullptr);

}  // namespace larder::ml
