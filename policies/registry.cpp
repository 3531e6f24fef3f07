#include "policies/registry.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "base/error.hpp"
#include "base/spelling.hpp"
#include "base/units.hpp"

namespace larder::policies {

// Each is defined in its policy's own file.
Factory make_lru;

std::span<const PolicyInfo> all_policies() {
  static constexpr auto kPolicies = std::to_array<PolicyInfo>({
      {"lru", Kind::online, make_lru, "least recently used"},
  });
  return kPolicies;
}

const PolicyInfo& find_policy(std::string_view spec) {
  const auto name = spec.substr(0, spec.find(':'));
  const auto policies = all_policies();
  const auto found = std::ranges::find(policies, name, &PolicyInfo::name);
  if (found != policies.end()) return *found;

  std::vector<std::string_view> names;
  for (const auto& policy : policies) names.push_back(policy.name);
  throw UserError("unknown policy '{}'; {}", name, suggest(name, names));
}

std::unique_ptr<Policy> make_policy(std::string_view spec, const Context& context) {
  const PolicyInfo& info = find_policy(spec);
  if (info.kind == Kind::bound) {
    throw UserError("{} is a bound that only 'larder sim' computes, not a policy", info.name);
  }
  Parameters parameters(spec);
  auto policy = info.make(context, parameters);
  parameters.reject_unknown_keys();
  return policy;
}

void check_policy(std::string_view spec) {
  if (const PolicyInfo& info = find_policy(spec); info.simulator_only()) {
    throw UserError("policy {} needs the whole trace, so only 'larder sim' can run it", info.name);
  }
  make_policy(spec, {.capacity = kMiB});
}

}  // namespace larder::policies
