#pragma once

#include <array>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "lab/trace/size_tolerance.hpp"
#include "lab/trace/times.hpp"

namespace larder::trace {

// What a column of a table, or a field of a log line, can mean.
enum class Role { time, date, id, size, host, query, method, status, result, content_length };

inline constexpr auto kRoleNames =
    std::to_array<std::string_view>({"time", "date", "id", "size", "host", "query", "method",
                                     "status", "result", "content-length"});

template <typename Value>
struct ByRole {
  std::array<Value, kRoleNames.size()> values{};

  Value& operator[](Role role) { return values[static_cast<std::size_t>(role)]; }
  const Value& operator[](Role role) const { return values[static_cast<std::size_t>(role)]; }
  bool operator==(const ByRole&) const = default;
};

// For each role a column's name, its number from 1, "none", or nothing to have it detected.
using ChosenColumns = ByRole<std::string>;

// "time=ts,id=3,status=none". Throws UserError.
ChosenColumns parse_columns(std::string_view text);

// Where each role is in a row.
struct Columns {
  ByRole<std::optional<std::size_t>> index;
  std::size_t found_by_name = 0;
  std::optional<TimeUnit> time_unit;  // If the name gives it, as "time_ms" does.

  bool has_time() const { return index[Role::time] || index[Role::date]; }
};

// Follows `chosen`, and looks for the other roles under their usual names. Case, spaces and
// punctuation in a name do not matter. Without names, only chosen numbers count.
Columns find_columns(std::span<const std::string> names, const ChosenColumns& chosen);

// What the size column counts, as far as its name tells.
SizeKind size_kind(const Columns& columns, std::span<const std::string> names);

// True for the fields of CloudFront and Cloudflare, whose files mix the lines of many servers.
bool promises_no_order(std::span<const std::string> names);

// Throws BadLine if a column is missing that is needed or was chosen. Returns a sentence on the
// choice, or nothing where there was no other.
std::string vet_columns(const Columns& columns, std::span<const std::string> names,
                        const ChosenColumns& chosen);

}  // namespace larder::trace
