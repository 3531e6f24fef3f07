#include "lab/sim/cluster_run.hpp"

#include <algorithm>
#include <utility>

#include "base/error.hpp"
#include "base/hash.hpp"

namespace larder::sim {
namespace {

ring::Ring ring_of_equals(std::size_t nodes) {
  std::vector<ring::Member> members;
  members.reserve(nodes);
  for (std::size_t i = 0; i < nodes; ++i) members.push_back({fmt::format("node-{}", i)});
  return ring::Ring(std::move(members));
}

void add_node(Outcome& cluster, const Outcome& node) {
  cluster.periods.resize(std::max(cluster.periods.size(), node.periods.size()));
  for (std::size_t i = 0; i < node.periods.size(); ++i) cluster.periods[i] += node.periods[i];
  cluster.evictions += node.evictions;
  cluster.bytes_written += node.bytes_written;
  cluster.objects += node.objects;
  cluster.policy_memory += node.policy_memory;
}

}  // namespace

ClusterRun::ClusterRun(const Task& task, std::size_t nodes, Dispatch dispatch, Span window)
    : node_capacity_(task.capacity / nodes),
      seed_(task.options.seed),
      window_(window),
      ring_(ring_of_equals(nodes)),
      facts_{.nodes = nodes, .dispatch = dispatch} {
  if (node_capacity_ == 0) {
    throw UserError("{} bytes cannot be shared among {} nodes: --size is their total",
                    task.capacity, nodes);
  }
  for (std::size_t i = 0; i < nodes; ++i) {
    nodes_.emplace_back(Task{task.options, task.spec, node_capacity_});
  }
  if (dispatch == Dispatch::adaptive) {
    balancer_.emplace(
        ring::BalancerOptions{.by_bytes = task.options.objective == policies::Objective::bytes});
  }
}

void ClusterRun::consume(std::span<const Event> events) {
  for (const Event& event : events) {
    if (event.access.position == 0) window_start_ = event.access;
    if (window_has_ended(event)) {
      measure_window();
      if (balancer_) balance();
      window_start_ = event.access;
    }
    serve(event);
  }
}

Event ClusterRun::as_seen_by(const Node& node, Event event) {
  event.access.position = node.requests;
  return event;
}

void ClusterRun::serve(const Event& event) {
  const std::uint64_t hash = hash64(event.id, seed_);
  Node& owner = nodes_[ring_.index_of(*ring_.owner(hash))];
  Node& former =
      previous_ring_ ? nodes_[previous_ring_->index_of(*previous_ring_->owner(hash))] : owner;
  const bool counts = event.period != kWarmupPeriod;
  const Event seen = as_seen_by(owner, event);
  if (&former != &owner && owner.cache.lacks(seen) &&
      former.cache.lend(as_seen_by(former, event))) {
    ++former.requests;
    owner.cache.borrow(seen);
    if (counts) {
      ++facts_.peer_hits;
      facts_.peer_bytes += event.size;
    }
  } else {
    owner.cache.consume({&seen, 1});
  }
  ++owner.requests;
  if (counts) ++owner.counted_in_window;
  // A trace's times are often whole seconds, which would lose the order of the requests.
  const std::chrono::microseconds order(event.access.position);
  if (balancer_) owner.recorder.record(hash, event.cost, order);
}

bool ClusterRun::window_has_ended(const Event& event) const {
  if (window_.requests > 0) {
    return event.access.position - window_start_.position >= window_.requests;
  }
  return event.access.time - window_start_.time >= window_.duration;
}

void ClusterRun::measure_window() {
  std::uint64_t busiest = 0;
  for (Node& node : nodes_) {
    busiest = std::max(busiest, node.counted_in_window);
    node.counted += std::exchange(node.counted_in_window, 0);
  }
  busiest_requests_ += busiest;
}

void ClusterRun::balance() {
  std::vector<ring::Summary> summaries;
  summaries.reserve(nodes_.size());
  for (std::size_t i = 0; i < nodes_.size(); ++i) {
    summaries.push_back(
        nodes_[i].recorder.take(ring_.members()[i].name, node_capacity_, nodes_.size()));
  }
  if (const auto move = balancer_->decide(ring_, summaries).move) {
    previous_ring_ = std::exchange(ring_, ring_.after(*move));
    ++facts_.moves;
  }
}

Outcome ClusterRun::finish() {
  measure_window();
  Outcome outcome;
  std::uint64_t requests = 0;
  std::uint64_t busiest = 0;
  for (Node& node : nodes_) {
    add_node(outcome, node.cache.finish());
    requests += node.counted;
    busiest = std::max(busiest, node.counted);
  }
  const auto excess = [&](std::uint64_t most) {
    return static_cast<double>(most * nodes_.size() - requests) / static_cast<double>(requests);
  };
  facts_.imbalance = excess(busiest_requests_);
  facts_.overall_imbalance = excess(busiest);
  outcome.cluster = facts_;
  return outcome;
}

}  // namespace larder::sim
