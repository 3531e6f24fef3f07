#pragma once

#include <array>
#include <string>
#include <string_view>
#include <vector>

#include "cli/command.hpp"

namespace larder::cli {

inline constexpr std::string_view kPurpose =
    "an HTTP caching reverse proxy that learns what to keep";

// By exit code.
inline constexpr auto kExitMeanings = std::to_array<std::string_view>({
    "Success, which includes a server that was told to stop",
    "The command failed, or refused a value or a file; standard error says why",
    "A command or flag is unknown, or something required is missing",
});

// larder(1), in roff.
std::string man_page(const std::vector<Command>& commands);

}  // namespace larder::cli
