#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <string>
#include <string_view>

#include "policies/ring/ring.hpp"

namespace larder::cluster {

// The latest nodes to be taken out of a fixed list, with the count of purges that each had heard
// of.
class Departures {
 public:
  void note(std::string name, std::uint64_t purges) {
    if (departed_.size() == ring::Ring::kMaxMembers) departed_.pop_front();
    departed_.push_back({std::move(name), purges});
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
