#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/clock.hpp"

namespace larder {

inline constexpr std::uint64_t kKiB = 1024;
inline constexpr std::uint64_t kMiB = 1024 * kKiB;
inline constexpr std::uint64_t kGiB = 1024 * kMiB;
inline constexpr std::uint64_t kTiB = 1024 * kGiB;

// "4096", "64KiB", "1.5 GB". Units ignore case; KB is 1000, while KiB and nginx's K are 1024.
// Throws UserError.
std::uint64_t parse_size(std::string_view text);

// "250ms", "1.5s", "10m", "2h", "7d". Only zero may go without a unit. Throws UserError.
Duration parse_duration(std::string_view text);

// Rounded for people: "1.5 GiB", "250 ms".
std::string format_size(std::uint64_t bytes);
std::string format_duration(Duration duration);

constexpr std::uint64_t round_up(std::uint64_t value, std::uint64_t step) {
  return (value + step - 1) / step * step;
}

}  // namespace larder
