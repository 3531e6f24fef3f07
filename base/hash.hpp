#pragma once

#include <cstdint>
#include <string_view>

namespace larder {

// XXH3. Equal on every machine and in every release, so a result may be stored.
std::uint64_t hash64(std::string_view bytes, std::uint64_t seed = 0);
std::uint64_t hash64(std::uint64_t value, std::uint64_t seed = 0);

}  // namespace larder
