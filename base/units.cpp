#include "base/units.hpp"

#include <absl/strings/ascii.h>

#include <array>
#include <charconv>
#include <cmath>
#include <optional>
#include <span>

#include "base/error.hpp"

namespace larder {
namespace {

struct Unit {
  std::string_view name;
  std::uint64_t factor;
};

constexpr std::uint64_t kSecond = 1'000'000;

constexpr auto kSizeUnits = std::to_array<Unit>({{"", 1},
                                                 {"b", 1},
                                                 {"k", kKiB},
                                                 {"kib", kKiB},
                                                 {"kb", 1'000},
                                                 {"m", kMiB},
                                                 {"mib", kMiB},
                                                 {"mb", 1'000'000},
                                                 {"g", kGiB},
                                                 {"gib", kGiB},
                                                 {"gb", 1'000'000'000},
                                                 {"t", kTiB},
                                                 {"tib", kTiB},
                                                 {"tb", 1'000'000'000'000}});

constexpr auto kDurationUnits = std::to_array<Unit>({{"us", 1},
                                                     {"ms", 1'000},
                                                     {"s", kSecond},
                                                     {"m", 60 * kSecond},
                                                     {"min", 60 * kSecond},
                                                     {"h", 3'600 * kSecond},
                                                     {"d", 86'400 * kSecond},
                                                     {"w", 604'800 * kSecond},
                                                     {"y", 31'536'000 * kSecond}});

// Beyond this a double no longer holds every whole number.
constexpr double kLargest = 9e15;

std::optional<std::uint64_t> parse_quantity(std::string_view text, std::span<const Unit> units) {
  std::string spelled(text);
  absl::StripAsciiWhitespace(&spelled);
  absl::AsciiStrToLower(&spelled);
  double number = 0;
  const auto [rest, error] = std::from_chars(spelled.data(), spelled.data() + spelled.size(),
                                             number, std::chars_format::fixed);
  if (error != std::errc() || !(number >= 0)) return std::nullopt;
  spelled.erase(0, rest - spelled.data());
  absl::StripAsciiWhitespace(&spelled);
  if (number == 0 && spelled.empty()) return 0;
  for (const Unit& unit : units) {
    const double value = number * static_cast<double>(unit.factor);
    const bool splits_smallest_unit = unit.factor == 1 && value != std::floor(value);
    if (unit.name == spelled && value <= kLargest && !splits_smallest_unit) {
      return std::llround(value);
    }
  }
  return std::nullopt;
}

std::string format_quantity(std::uint64_t value, std::span<const Unit> ascending) {
  Unit chosen = ascending.front();
  for (const Unit& unit : ascending) {
    if (value >= unit.factor) chosen = unit;
  }
  const double scaled = static_cast<double>(value) / static_cast<double>(chosen.factor);
  if (scaled >= 100) return fmt::format("{:.0f} {}", scaled, chosen.name);
  return fmt::format("{:.3g} {}", scaled, chosen.name);
}

}  // namespace

std::uint64_t parse_size(std::string_view text) {
  if (const auto bytes = parse_quantity(text, kSizeUnits)) return *bytes;
  throw UserError("'{}' is not a size: write a number and a unit, such as 512MiB or 10GiB", text);
}

Duration parse_duration(std::string_view text) {
  const std::size_t last = text.find_last_not_of(" \t\r\n");
  if (last != std::string_view::npos && text[last] == 'M') {
    throw UserError("'{}' could be minutes or, as in nginx, months: write it like 5m or 30d", text);
  }
  if (const auto micros = parse_quantity(text, kDurationUnits)) return Duration(*micros);
  throw UserError("'{}' is not a duration: write a number and a unit, such as 250ms, 30s or 2h",
                  text);
}

std::string format_size(std::uint64_t bytes) {
  constexpr auto kShown =
      std::to_array<Unit>({{"B", 1}, {"KiB", kKiB}, {"MiB", kMiB}, {"GiB", kGiB}, {"TiB", kTiB}});
  return format_quantity(bytes, kShown);
}

std::string format_duration(Duration duration) {
  constexpr auto kShown = std::to_array<Unit>({{"us", 1},
                                               {"ms", 1'000},
                                               {"s", kSecond},
                                               {"min", 60 * kSecond},
                                               {"h", 3'600 * kSecond},
                                               {"d", 86'400 * kSecond}});
  return (duration.count() < 0 ? "-" : "") + format_quantity(std::abs(duration.count()), kShown);
}

}  // namespace larder
