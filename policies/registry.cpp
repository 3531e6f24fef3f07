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
Factory make_fifo;
Factory make_sieve;
Factory make_s3fifo;
Factory make_s4lru;
Factory make_arc;
Factory make_lru_k;
Factory make_lfuda;
Factory make_gdsf;
Factory make_lhd;
Factory make_w_tinylfu;
Factory make_sci;
Factory make_scip;
Factory make_lru_k_scip;
Factory make_lru_mad;
Factory make_arc_mad;
Factory make_lhd_mad;
Factory make_lhr;
Factory make_lrb;
Factory make_lrb_scip;
Factory make_lru_base;
Factory make_forecast;
Factory make_belady;
Factory make_belady_size;

std::span<const PolicyInfo> all_policies() {
  static constexpr auto kPolicies = std::to_array<PolicyInfo>({
      {"lru", Kind::online, make_lru, "least recently used"},
      {"fifo", Kind::online, make_fifo, "first in, first out"},
      {"sieve", Kind::online, make_sieve, "FIFO with a hand that spares what was hit"},
      {"s3fifo", Kind::online, make_s3fifo, "a small trial queue, a main queue and ghosts"},
      {"s4lru", Kind::online, make_s4lru, "four LRU segments"},
      {"arc", Kind::online, make_arc, "balances recency against frequency"},
      {"lru-k", Kind::online, make_lru_k, "oldest K-th last request"},
      {"lfuda", Kind::online, make_lfuda, "least frequently used, with ageing"},
      {"gdsf", Kind::online, make_gdsf, "fewest requests per byte, with ageing"},
      {"lhd", Kind::online, make_lhd, "fewest expected hits per byte and unit of time"},
      {"w-tinylfu", Kind::online, make_w_tinylfu, "an LRU window before a frequency filter"},
      {"sci", Kind::online, make_sci, "learns at which end of LRU to insert"},
      {"scip", Kind::online, make_scip, "learns where to insert and where to promote"},
      {"lru-k-scip", Kind::online, make_lru_k_scip, "lru-k, advised by SCIP"},
      {"lru-mad", Kind::online, make_lru_mad, "least aggregate delay over age"},
      {"arc-mad", Kind::online, make_arc_mad, "arc, weighed by aggregate delay"},
      {"lhd-mad", Kind::online, make_lhd_mad, "lhd, weighed by aggregate delay"},
      {"lhr", Kind::online, make_lhr, "trees that imitate the hazard rate bound"},
      {"lrb", Kind::online, make_lrb, "trees that predict the wait for the next request"},
      {"lrb-scip", Kind::online, make_lrb_scip, "lrb, advised by SCIP"},
      {"lru-base", Kind::online, make_lru_base, "a deep Q-network picks from the rear of LRU"},
      {"forecast", Kind::online, make_forecast, "least forecast saving per byte and unit of time"},
      {"belady", Kind::offline, make_belady, "farthest next request"},
      {"belady-size", Kind::offline, make_belady_size,
       "largest size times wait for the next request"},
      {"pfoo-l", Kind::bound, nullptr, "a floor under every policy of the same size"},
      {"hro", Kind::bound, nullptr, "the objects of highest rate in each window"},
      {"belady-ad", Kind::bound, nullptr,
       "least aggregate delay over the wait for the next request"},
      {"belatedly", Kind::bound, nullptr, "a floor under every policy's latency"},
      {"infinite", Kind::bound, nullptr, "a cache that never evicts"},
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
