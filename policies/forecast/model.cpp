#include "policies/forecast/model.hpp"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#include <cmath>

namespace larder::policies::forecast {
namespace {

constexpr float kUnitsPerResidents = 64;

#if defined(__x86_64__)

[[gnu::target("avx2"), gnu::always_inline]] inline __m256i load(
    const PerTree<std::uint8_t>& bytes) {
  return _mm256_loadu_si256(reinterpret_cast<const __m256i*>(bytes.data()));
}

// Follows no path: every node chooses, for all trees at once, between its children's leaves.
template <std::size_t Node>
[[gnu::target("avx2"), gnu::always_inline]] inline __m256i leaves_below(const Splits::Node* nodes,
                                                                        __m256i features) {
  const __m256i codes = _mm256_shuffle_epi8(features, load(nodes[Node].feature));
  const __m256i right =
      _mm256_cmpeq_epi8(_mm256_max_epu8(codes, load(nodes[Node].threshold)), codes);
  // `right` is -1 where it holds. Leaves are numbered from the first below this node.
  if constexpr (2 * Node >= kLeaves) {
    return _mm256_abs_epi8(right);
  } else {
    constexpr char kLeavesOnLeft = kLeaves / 2 / std::bit_floor(Node);
    return _mm256_blendv_epi8(leaves_below<2 * Node>(nodes, features),
                              _mm256_or_si256(leaves_below<2 * Node + 1>(nodes, features),
                                              _mm256_set1_epi8(kLeavesOnLeft)),
                              right);
  }
}

[[gnu::target("avx2")]] PerTree<std::uint8_t> leaves_by_avx2(const Splits::Node* nodes,
                                                             const Features& features) {
  const __m128i row = _mm_loadu_si128(reinterpret_cast<const __m128i*>(features.data()));
  PerTree<std::uint8_t> leaves;
  _mm256_storeu_si256(reinterpret_cast<__m256i*>(leaves.data()),
                      leaves_below<1>(nodes, _mm256_broadcastsi128_si256(row)));
  return leaves;
}

// The same code as without AVX2, inlined here so that it is compiled for it.
[[gnu::target("avx2"), gnu::flatten]] Curve curve_by_avx2(const Model& model,
                                                          const Features& features) {
  return Curve(model.rates(features, ml::Instructions::avx2));
}

#endif

template <typename Numbers>
void write_each(ml::ModelWriter& writer, const Numbers& numbers) {
  for (const auto number : numbers) writer.put(number);
}

template <typename Numbers>
void read_each(ml::ModelReader& reader, Numbers& numbers) {
  for (auto& number : numbers) number = reader.get<typename Numbers::value_type>();
}

}  // namespace

void Splits::adopt(const ml::Forest& forest, std::size_t first) {
  for (std::size_t tree = 0; tree < forest.trees(); ++tree) {
    for (std::size_t node = 1; node < kLeaves; ++node) {
      const ml::Forest::Split split = forest.splits()[tree * kLeaves + node];
      nodes_[node].feature[first + tree] = split.feature;
      nodes_[node].threshold[first + tree] = split.threshold;
    }
  }
}

PerTree<std::uint8_t> Splits::leaves(const Features& features,
                                     [[maybe_unused]] ml::Instructions instructions) const {
#if defined(__x86_64__)
  if (instructions == ml::Instructions::avx2) return leaves_by_avx2(nodes_.data(), features);
#endif
  PerTree<std::uint8_t> leaves;
  for (std::size_t tree = 0; tree < kTrees; ++tree) {
    std::size_t node = 1;
#pragma GCC unroll 8
    for (std::size_t level = 0; level < kDepth; ++level) {
      const Node& split = nodes_[node];
      node = 2 * node + (features[split.feature[tree]] >= split.threshold[tree] ? 1 : 0);
    }
    leaves[tree] = static_cast<std::uint8_t>(node - kLeaves);
  }
  return leaves;
}

void Splits::write(ml::ModelWriter& writer) const {
  for (const Node& node : nodes_) {
    write_each(writer, node.feature);
    write_each(writer, node.threshold);
  }
}

Splits Splits::read(ml::ModelReader& reader) {
  Splits splits;
  for (Node& node : splits.nodes_) {
    read_each(reader, node.feature);
    read_each(reader, node.threshold);
    if (std::ranges::max(node.feature) >= kFeatures) {
      throw ml::ModelError("a tree asks for a feature that does not exist");
    }
  }
  return splits;
}

Rates Model::rates(const Features& features, ml::Instructions instructions) const {
  const PerTree<std::uint8_t> reached = splits.leaves(features, instructions);
  const Log prior = prior_of(features);
  Rates sum;
  for (int band = 0; band < kBands; ++band)
    sum[band] = static_cast<std::int16_t>(base[band] + prior);
#pragma GCC unroll 32
  for (std::size_t tree = 0; tree < kTrees; ++tree) {
    const Rates& leaf = leaves[tree * kLeaves + reached[tree]];
    for (int band = 0; band < kBands; ++band)
      sum[band] = static_cast<std::int16_t>(sum[band] + leaf[band]);
  }
  return sum;
}

Curve Model::curve(const Features& features, ml::Instructions instructions) const {
#if defined(__x86_64__)
  if (instructions == ml::Instructions::avx2) return curve_by_avx2(*this, features);
#endif
  return Curve(rates(features, instructions));
}

void Model::write(ml::ModelWriter& writer) const {
  writer.put(unit);
  writer.put(spells);
  writer.put(trees);
  write_each(writer, base);
  splits.write(writer);
  for (const Rates& leaf : leaves) write_each(writer, leaf);
}

Model Model::read(ml::ModelReader& reader) {
  Model model;
  model.unit = reader.get<float>();
  if (!std::isfinite(model.unit) || model.unit < 1)
    throw ml::ModelError("its unit of age is wrong");
  model.spells = reader.get<std::uint32_t>();
  model.trees = reader.get<std::uint32_t>();
  if (model.trees > kTrees) throw ml::ModelError("it has too many trees");
  read_each(reader, model.base);
  model.splits = Splits::read(reader);
  for (Rates& leaf : model.leaves) read_each(reader, leaf);
  return model;
}

float unit_for(std::uint64_t residents) {
  return std::max(static_cast<float>(residents) / kUnitsPerResidents, 2.0F);
}

Rates guess_rates(const Features& features) {
  Rates rates;
  for (int band = 0; band < kBands; ++band) {
    const Log wait = log_of(4 * (kBandWidths[band] + kUnitsPerResidents));
    rates[band] =
        static_cast<std::int16_t>(features[kCounts - 1] * (kDoubling / kCountSteps) - wait);
  }
  return rates;
}

}  // namespace larder::policies::forecast
