#pragma once

#include <string>

#include "policies/policy.hpp"

namespace larder::advisor {

// The real cache.
struct Subject {
  std::string policy = "lru";
  policies::Objective objective = policies::Objective::bytes;
  std::uint64_t capacity = 0;  // Above zero.
  // What it holds already. Nothing is counted until the shadows have had time to catch up.
  std::uint64_t used = 0;
};

}  // namespace larder::advisor
