#pragma once

#include <memory>
#include <span>
#include <string_view>

#include "policies/parameters.hpp"
#include "policies/policy.hpp"

namespace larder::policies {

// Making a policy is cheap, and needs no services: check_policy makes one and throws it away.
using Factory = std::unique_ptr<Policy>(const Context& context, Parameters& parameters);

enum class Kind {
  online,   // Runs in the node and in the simulator.
  offline,  // Runs in the simulator's engine, which tells it the future.
  bound,    // Computed by the simulator with no engine, so it has no factory.
};

struct PolicyInfo {
  std::string_view name;
  Kind kind;
  Factory* make;
  std::string_view summary;

  bool simulator_only() const { return kind != Kind::online; }
};

std::span<const PolicyInfo> all_policies();

// A `spec` is "name" or "name:key=value:key=value". All three throw UserError.
const PolicyInfo& find_policy(std::string_view spec);
std::unique_ptr<Policy> make_policy(std::string_view spec, const Context& context);
// Passes if a live node can run `spec`.
void check_policy(std::string_view spec);

}  // namespace larder::policies
