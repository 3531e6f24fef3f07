#pragma once

#include <span>
#include <string>
#include <string_view>

namespace larder {

// The cure for an unknown name: "did you mean 'origin'?" when one of `known` is close, and
// otherwise "choose from: ...".
std::string suggest(std::string_view typed, std::span<const std::string_view> known);

}  // namespace larder
