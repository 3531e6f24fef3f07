#pragma once

#include <vector>

#include "ml/forest.hpp"
#include "policies/forecast/curve.hpp"
#include "policies/forecast/record.hpp"

namespace larder::policies::forecast {

inline constexpr std::size_t kTrees = 32;
inline constexpr std::size_t kDepth = 5;
inline constexpr std::size_t kLeaves = 1 << kDepth;

template <typename Item>
using PerTree = std::array<Item, kTrees>;

// The splits of all trees, stored node by node, so that one instruction tests a node of every tree.
// As in ml::Forest, the root is node 1 and node n has children 2n and 2n + 1.
class Splits {
 public:
  // Takes the trees of `forest`, which are kDepth deep, as those from `first` on.
  void adopt(const ml::Forest& forest, std::size_t first);

  // The leaf that `features` reaches in each tree.
  PerTree<std::uint8_t> leaves(const Features& features,
                               ml::Instructions instructions = ml::best_instructions()) const;

  void write(ml::ModelWriter& writer) const;
  static Splits read(ml::ModelReader& reader);

  struct Node {
    PerTree<std::uint8_t> feature{};
    PerTree<ml::Code> threshold{};
  };

 private:
  std::array<Node, kLeaves> nodes_{};
};

// The part of an object's rate that needs no training: it rises with the count of requests.
inline Log prior_of(const Features& features) {
  return features[kCounts - 2] * (kDoubling / kCountSteps * 3 / 4);
}

// Forecasts an object's rate of requests at every age. Each leaf holds a term for each band.
struct Model {
  static constexpr std::uint32_t kLayout = 1;

  Rates rates(const Features& features,
              ml::Instructions instructions = ml::best_instructions()) const;
  Curve curve(const Features& features,
              ml::Instructions instructions = ml::best_instructions()) const;

  std::uint64_t memory_bytes() const { return sizeof(Model) + leaves.size() * sizeof(Rates); }
  void write(ml::ModelWriter& writer) const;
  static Model read(ml::ModelReader& reader);

  float unit = 1;            // Of age, in requests.
  std::uint32_t spells = 0;  // That it was fitted to.
  std::uint32_t trees = 0;   // The leaves of the others are zero.
  Rates base{};
  Splits splits;
  std::vector<Rates> leaves = std::vector<Rates>(kTrees * kLeaves);
};

// The unit of age for a cache of this many objects.
float unit_for(std::uint64_t residents);

// Until there is a model: count / 4 (age + residents), in the unit for the present residents.
Rates guess_rates(const Features& features);

}  // namespace larder::policies::forecast
