#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <span>
#include <vector>

#include "policies/ring/ring.hpp"
#include "policies/ring/summary.hpp"

namespace larder::ring {

// How the requests of the latest windows would fall on a ring. A load is a part of all requests.
class Loads {
 public:
  static constexpr std::size_t kWindows = 16;

  struct Estimate {
    double mean = 0;
    // Its standard error: from how it varies between windows, and at least that of the draw.
    double noise = 0;
  };

  void add(std::span<const Summary> summaries);
  std::size_t windows() const { return windows_.size(); }

  // In the order of the ring's members.
  std::vector<Estimate> by_member(const Ring& ring) const;
  // Of what `owner` has of each virtual node.
  std::map<std::uint32_t, double> by_virtual_node(const Ring& ring, const Member& owner) const;
  // For each member, whether it has missed at most one window. Otherwise it only seems idle.
  std::vector<bool> steady(const Ring& ring) const;

 private:
  struct Report {
    std::string member;
    std::vector<std::uint32_t> arcs;
    double load_each = 0;
  };

  std::deque<std::vector<Report>> windows_;
};

}  // namespace larder::ring
