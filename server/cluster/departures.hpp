#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <string>
#include <string_view>

#include "policies/ring/ring.hpp"
#include "server/cluster/queue_file.hpp"

namespace larder::cluster {

// The latest nodes to be taken out of a fixed list, with the count of purges that each had heard
// of.
class Departures {
 public:
  void note(std::string name, std::uint64_t purges) {
    if (departed_.size() == ring::Ring::kMaxMembers) departed_.pop_front();
    departed_.push_back({std::move(name), purges});
  }

  // For a node that left before this process started, when the count of purges was 0.
  void restore(const QueuedPurges::Departure& saved) {
    take(saved.peer, 0);
    note(saved.peer, saved.has_missed_purges ? UINT64_MAX : 0);
  }

  std::vector<QueuedPurges::Departure> list(std::uint64_t purges) const {
    std::vector<QueuedPurges::Departure> all;
    all.reserve(departed_.size());
    for (const Departed& one : departed_) all.push_back({one.name, one.purges != purges});
    return all;
  }

  // Forgets a node that is listed again. True if there have been purges since it left.
  bool take(std::string_view name, std::uint64_t purges) {
    const auto found = std::ranges::find(departed_, name, &Departed::name);
    if (found == departed_.end()) return false;
    const bool has_missed = found->purges != purges;
    departed_.erase(found);
    return has_missed;
  }

 private:
  struct Departed {
    std::string name;
    std::uint64_t purges;
  };

  std::deque<Departed> departed_;
};

}  // namespace larder::cluster
