#pragma once

#include <deque>
#include <optional>

#include "lab/sim/cache_run.hpp"
#include "policies/ring/balancer.hpp"

namespace larder::sim {

// Equal nodes that share the task's capacity, behind the ring, summaries and balancer that real
// nodes use. After a move, a miss asks the owner on the previous ring before the origin.
class ClusterRun final : public Job {
 public:
  // `window` is in requests or in time.
  ClusterRun(const Task& task, std::size_t nodes, Dispatch dispatch, Span window);

  void consume(std::span<const Event> events) override;
  Outcome finish() override;

 private:
  struct Node {
    explicit Node(const Task& task) : cache(task) {}

    CacheRun cache;
    ring::Recorder recorder;
    std::uint64_t requests = 0;
    // Those after the warm-up.
    std::uint64_t counted = 0;
    std::uint64_t counted_in_window = 0;
  };

  void serve(const Event& event);
  // `event` as this node would see it: a node numbers only its own requests.
  static Event as_seen_by(const Node& node, Event event);
  bool window_has_ended(const Event& event) const;
  void measure_window();
  void balance();

  std::uint64_t node_capacity_;
  std::uint64_t seed_;
  Span window_;
  std::deque<Node> nodes_;  // In the order of the ring's members.
  ring::Ring ring_;
  std::optional<ring::Ring> previous_ring_;
  std::optional<ring::Balancer> balancer_;
  policies::Access window_start_;
  std::uint64_t busiest_requests_ = 0;  // Those of each window's busiest node.
  ClusterFacts facts_;
};

}  // namespace larder::sim
