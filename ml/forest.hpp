#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "ml/code.hpp"
#include "ml/instructions.hpp"
#include "ml/model_file.hpp"

namespace larder::ml {

inline constexpr std::size_t kBatchRows = 64;

// One feature of every row in a batch.
struct alignas(64) Column : std::array<Code, kBatchRows> {};
using BatchScores = std::array<float, kBatchRows>;

// Boosted trees, flattened for inference with no library. Every tree is complete and stored level
// by level, so that node n has children 2n and 2n + 1, and the root is node 1. A score is the
// margin: the sum of the leaves, before any link function. Safe to share between threads.
class Forest {
 public:
  static constexpr std::size_t kMinDepth = 4;
  static constexpr std::size_t kMaxDepth = 6;

  // A row goes right when its feature is at least the threshold.
  struct Split {
    std::uint8_t feature = 0;
    Code threshold = 0;
  };

  // `splits` and `leaves` hold 2^depth items for each tree; split 0 is unused. Throws ModelError.
  Forest(std::size_t features, std::size_t depth, float bias, std::vector<Split> splits,
         std::vector<float> leaves);

  float score(std::span<const Code> row) const;
  // Scores at least the first `rows` rows, 32 at a time.
  void score(std::span<const Column> columns, std::size_t rows, BatchScores& scores,
             Instructions instructions = best_instructions()) const;

  std::size_t features() const { return features_; }
  std::span<const Split> splits() const { return splits_; }
  std::size_t trees() const { return leaves_.size() >> depth_; }
  std::uint64_t memory_bytes() const { return leaves_.size() * (sizeof(Split) + sizeof(float)); }

  void write(ModelWriter& writer) const;
  // Throws ModelError, also when the forest does not take `features` features.
  static Forest read(ModelReader& reader, std::size_t features);

 private:
  std::size_t features_;
  std::size_t depth_;
  float bias_;
  std::vector<Split> splits_;
  std::vector<float> leaves_;
};

}  // namespace larder::ml
