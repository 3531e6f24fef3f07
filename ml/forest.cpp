#include "ml/forest.hpp"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/error.hpp"

namespace larder::ml {
namespace {

using Split = Forest::Split;

struct Trees {
  std::size_t count;
  const Split* splits;
  const float* leaves;
};

template <std::size_t Depth, typename FeatureOf>
float walk(const Trees& trees, float sum, FeatureOf feature_of) {
  constexpr std::size_t kLeaves = std::size_t{1} << Depth;
  for (std::size_t first = 0; first < trees.count * kLeaves; first += kLeaves) {
    std::size_t node = 1;
#pragma GCC unroll 8
    for (std::size_t level = 0; level < Depth; ++level) {
      const Split split = trees.splits[first + node];
      node = 2 * node + (feature_of(split.feature) >= split.threshold ? 1 : 0);
    }
    sum += trees.leaves[first + node - kLeaves];
  }
  return sum;
}

#if defined(__x86_64__)

// The vector kernel follows no paths. It tests every split of a tree on all rows at once, and lets
// each choose between the leaf numbers that its two children have found.
template <std::size_t Levels>
[[gnu::target("avx2"), gnu::always_inline]] inline __m256i leaves_of_32(const Split* splits,
                                                                        std::size_t node,
                                                                        const Column* columns,
                                                                        std::size_t row) {
  if constexpr (Levels == 0) {
    return _mm256_set1_epi8(static_cast<char>(node));
  } else {
    const __m256i codes =
        _mm256_load_si256(reinterpret_cast<const __m256i*>(&columns[splits[node].feature][row]));
    const __m256i threshold = _mm256_set1_epi8(static_cast<char>(splits[node].threshold));
    return _mm256_blendv_epi8(leaves_of_32<Levels - 1>(splits, 2 * node, columns, row),
                              leaves_of_32<Levels - 1>(splits, 2 * node + 1, columns, row),
                              _mm256_cmpeq_epi8(_mm256_max_epu8(codes, threshold), codes));
  }
}

// Looks up eight of 2^Bits leaves by the low bits of their nodes' numbers. This beats a gather.
template <int Bits>
[[gnu::target("avx2"), gnu::always_inline]] inline __m256 values_of_8(const float* leaves,
                                                                      __m256i nodes) {
  if constexpr (Bits == 3) {
    return _mm256_permutevar8x32_ps(_mm256_loadu_ps(leaves), nodes);
  } else {
    return _mm256_blendv_ps(values_of_8<Bits - 1>(leaves, nodes),
                            values_of_8<Bits - 1>(leaves + (1 << (Bits - 1)), nodes),
                            _mm256_castsi256_ps(_mm256_slli_epi32(nodes, 32 - Bits)));
  }
}

template <std::size_t Depth>
[[gnu::target("avx2")]] void add_32(const Trees& trees, const Column* columns, std::size_t row,
                                    float* scores) {
  alignas(32) std::array<std::uint8_t, 32> nodes{};
  for (std::size_t first = 0; first < trees.count << Depth; first += 1 << Depth) {
    _mm256_store_si256(reinterpret_cast<__m256i*>(nodes.data()),
                       leaves_of_32<Depth>(trees.splits + first, 1, columns, row));
#pragma GCC unroll 4
    for (std::size_t i = 0; i < nodes.size(); i += 8) {
      const __m256i wide =
          _mm256_cvtepu8_epi32(_mm_loadl_epi64(reinterpret_cast<const __m128i*>(&nodes[i])));
      float* sums = scores + row + i;
      _mm256_storeu_ps(sums,
                       _mm256_loadu_ps(sums) + values_of_8<Depth>(trees.leaves + first, wide));
    }
  }
}

#endif

template <std::size_t Depth>
void add_batch(const Trees& trees, const Column* columns, std::size_t rows, float* scores,
               [[maybe_unused]] Instructions instructions) {
#if defined(__x86_64__)
  if (instructions == Instructions::avx2) {
    for (std::size_t row = 0; row < rows; row += 32) add_32<Depth>(trees, columns, row, scores);
    return;
  }
#endif
  for (std::size_t row = 0; row < rows; ++row) {
    scores[row] =
        walk<Depth>(trees, scores[row], [&](std::size_t feature) { return columns[feature][row]; });
  }
}

// Calls `use` with the depth as a constant.
template <typename Use>
auto with_depth(std::size_t depth, Use use) {
  static_assert(Forest::kMinDepth == 4 && Forest::kMaxDepth == 6);
  if (depth == 4) return use(std::integral_constant<std::size_t, 4>());
  if (depth == 5) return use(std::integral_constant<std::size_t, 5>());
  return use(std::integral_constant<std::size_t, 6>());
}

}  // namespace

Forest::Forest(std::size_t features, std::size_t depth, float bias, std::vector<Split> splits,
               std::vector<float> leaves)
    : features_(features),
      depth_(depth),
      bias_(bias),
      splits_(std::move(splits)),
      leaves_(std::move(leaves)) {
  if (depth < kMinDepth || depth > kMaxDepth || splits_.size() != leaves_.size() ||
      leaves_.size() % (std::size_t{1} << depth) != 0) {
    throw ModelError("its trees are misshapen");
  }
  if (std::ranges::any_of(splits_, [&](Split split) { return split.feature >= features; })) {
    throw ModelError("a tree asks for a feature that does not exist");
  }
  if (!std::isfinite(bias) ||
      !std::ranges::all_of(leaves_, [](float leaf) { return std::isfinite(leaf); })) {
    throw ModelError("a leaf is not a number");
  }
}

float Forest::score(std::span<const Code> row) const {
  LARDER_INVARIANT(row.size() == features_);
  const Trees all{trees(), splits_.data(), leaves_.data()};
  return with_depth(depth_, [&](auto depth) {
    return walk<depth>(all, bias_, [&](std::size_t feature) { return row[feature]; });
  });
}

void Forest::score(std::span<const Column> columns, std::size_t rows, BatchScores& scores,
                   Instructions instructions) const {
  LARDER_INVARIANT(columns.size() == features_ && rows <= kBatchRows);
  const Trees all{trees(), splits_.data(), leaves_.data()};
  scores.fill(bias_);
  with_depth(depth_, [&](auto depth) {
    add_batch<depth>(all, columns.data(), rows, scores.data(), instructions);
  });
}

void Forest::write(ModelWriter& writer) const {
  writer.put(static_cast<std::uint32_t>(features_));
  writer.put(static_cast<std::uint32_t>(depth_));
  writer.put(bias_);
  writer.put_all(leaves_);
  for (const Split split : splits_) {
    writer.put(split.feature);
    writer.put(split.threshold);
  }
}

Forest Forest::read(ModelReader& reader, std::size_t features) {
  if (reader.get<std::uint32_t>() != features) throw ModelError("it takes other features");
  const auto depth = reader.get<std::uint32_t>();
  const auto bias = reader.get<float>();
  auto leaves = reader.get_all<float>();
  std::vector<Split> splits(leaves.size());
  for (Split& split : splits) split = {reader.get<std::uint8_t>(), reader.get<Code>()};
  return {features, depth, bias, std::move(splits), std::move(leaves)};
}

}  // namespace larder::ml
