#include "policies/policy.hpp"

#include <algorithm>
#include <array>

#include "base/error.hpp"
#include "base/spelling.hpp"

namespace larder::policies {
namespace {

constexpr std::array<std::string_view, 3> kObjectives{"bytes", "requests", "latency"};

}  // namespace

Objective parse_objective(std::string_view text) {
  const auto* found = std::ranges::find(kObjectives, text);
  if (found == kObjectives.end()) {
    throw UserError("unknown objective '{}'; {}", text, suggest(text, kObjectives));
  }
  return static_cast<Objective>(found - kObjectives.begin());
}

std::string_view to_string(Objective objective) {
  return kObjectives.at(static_cast<std::size_t>(objective));
}

}  // namespace larder::policies
