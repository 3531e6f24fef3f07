#pragma once

#include <cstdint>

namespace larder {

// From the system's entropy, so it can be neither guessed nor repeated.
std::uint64_t random_id();

}  // namespace larder
