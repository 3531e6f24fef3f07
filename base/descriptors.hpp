#pragma once

#include <cstdint>

namespace larder {

// Lets the process open as many files and sockets as the system allows, and returns that number.
std::uint64_t raise_descriptor_limit();

}  // namespace larder
