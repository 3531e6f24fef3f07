#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <optional>
#include <string_view>

#include "lab/trace/columns.hpp"
#include "lab/trace/times.hpp"

namespace larder::trace {

enum class Format { table, combined, squid, json, oracle_general };
inline constexpr auto kFormatNames =
    std::to_array<std::string_view>({"table", "combined", "squid", "json", "oracle-general"});

// How to read trace files. What is left unset is detected from each file's content.
struct ReadOptions {
  std::optional<Format> format;
  std::optional<char> delimiter;  // A space stands for any run of spaces and tabs.
  ChosenColumns columns;
  std::optional<TimeUnit> time_unit;
  std::optional<DateOrder> date_order;
  // Sizes of one object that differ by no more are one version. See SizeTolerance.
  std::optional<std::uint64_t> size_tolerance;
  bool ignore_time = false;
  bool ignore_query = false;
  // A bad line of a log is always left out and counted; in a table it is an error without this.
  bool skip_bad_lines = false;
  // Gives the sizes in place of the trace. Threads may call it at once.
  std::function<std::optional<std::uint64_t>(std::uint64_t id)> size_of;
};

}  // namespace larder::trace
