#include "policies/learned/with_scip.hpp"
#include "policies/lru_k.hpp"
#include "policies/registry.hpp"

namespace larder::policies {

std::unique_ptr<Policy> make_lru_k_scip(const Context& context, Parameters& parameters) {
  return std::make_unique<WithScip<LruK>>(context, parameters);
}

}  // namespace larder::policies
