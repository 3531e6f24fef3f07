#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "server/cluster/coordinator.hpp"

namespace larder::cluster {

// Since the node started. docs/cluster.md says what each counts.
template <typename Number>
struct Tally {
  Number forwarded{0};
  Number served{0};
  Number hot_hits{0};
  Number failovers{0};
  Number resumed{0};
  Number handovers{0};
  Number vain_handovers{0};
  Number refused_peers{0};
  Number unreached_purges{0};
};

struct MemberStatus {
  std::string name;
  std::uint64_t weight = 0;
  double share = 0;
  bool up = true;
  std::uint64_t owed_purges = 0;
};

// What a node knows of its cluster at one moment.
struct Status {
  std::string self;
  std::vector<MemberStatus> members;
  Coordination coordination;
  Tally<std::uint64_t> tally;
  std::uint64_t hot_bytes = 0;
};

}  // namespace larder::cluster
