#pragma once

#include <vector>

#include "policies/engine.hpp"
#include "policies/eviction_order.hpp"

namespace larder::policies {

// The residents of an engine that nothing changes meanwhile, the next victim first.
inline std::vector<const Entry*> residents_in_order(Engine& engine) {
  EvictionOrder<const Entry*> order;
  engine.start_walk();
  while (engine.walk(7, [&](const Entry& entry, auto rank) { order.add(&entry, rank); })) continue;
  std::vector<const Entry*> residents;
  while (const auto entry = order.take()) residents.push_back(*entry);
  return residents;
}

}  // namespace larder::policies
