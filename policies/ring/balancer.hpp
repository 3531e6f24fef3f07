#pragma once

#include <memory>
#include <optional>
#include <span>

#include "policies/ring/ring.hpp"
#include "policies/ring/summary.hpp"

namespace larder::ring {

struct BalancerOptions {
  // The cost is alpha * miss ratio + (1 - alpha) * load variation, which is the gap between the
  // busiest member and the idlest as a part of all requests.
  double alpha = 0.98;
  // Whether the miss ratio is of bytes, or of requests.
  bool by_bytes = true;
};

struct Decision {
  std::optional<Move> move;  // for Ring::after
  // Estimates for the ring as it is.
  double miss_ratio = 0;
  double imbalance = 0;  // the busiest member's load over its due, less 1
  double gain = 0;       // by how much the move is expected to lower the cost
};

// Adaptive consistent hashing, after "ACH: a Locality-aware Dispatcher for CDN Cache Clusters".
// docs/cluster-balancing.md gives the method and where it departs from the paper.
//
// It remembers a bounded sample of earlier windows, since one window seldom fills a cache. So keep
// one for as long as the node leads; a new one only needs some windows before it moves anything.
// One thread at a time, and not one that serves: a call may take a fifth of a second.
class Balancer {
 public:
  explicit Balancer(BalancerOptions options = {});
  Balancer(Balancer&&) noexcept;
  Balancer& operator=(Balancer&&) noexcept;
  ~Balancer();

  // Call it once a window, with the summaries that it has not yet seen. A member that sent none
  // neither gives nor takes, and summaries from outside the ring are ignored.
  Decision decide(const Ring& ring, std::span<const Summary> summaries);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace larder::ring
