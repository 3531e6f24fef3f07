#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>

#include "base/clock.hpp"

namespace larder::trace {

// What a time counts when it is a number. Days are a spreadsheet's, from 30 December 1899.
enum class TimeUnit { s, ms, us, ns, days };
inline constexpr auto kTimeUnitNames =
    std::to_array<std::string_view>({"s", "ms", "us", "ns", "days"});

// How to read 01/02/2024.
enum class DateOrder { dmy, mdy };
inline constexpr auto kDateOrderNames = std::to_array<std::string_view>({"dmy", "mdy"});

// Reads the times of one file. What is not given is settled by the first value that shows it, and
// then holds for the rest. A time without a zone is in UTC.
class TimeParser {
 public:
  // Seconds below this reach the year 5138; milliseconds above it start in 1973.
  static constexpr std::uint64_t kMostSeconds = 100'000'000'000;

  TimeParser(std::optional<TimeUnit> unit, std::optional<DateOrder> order)
      : unit_(unit), order_(order) {}

  // Looks at a value further on, which may show whether day or month comes first.
  void preview(std::string_view text);
  // Throws BadLine.
  Time parse(std::string_view text);
  bool counts_seconds() const { return unit_ == TimeUnit::s; }

 private:
  std::optional<Time> from_number(std::string_view text);
  std::optional<Time> from_words(std::string_view text);
  std::string with_year_first(std::string_view text);

  std::optional<TimeUnit> unit_;
  std::optional<DateOrder> order_;
  bool may_be_days_ = false;
  std::string_view date_format_;
  std::string format_;
  std::string last_text_;
  Time last_time_;
};

// In UTC, with a format of strftime's.
std::string format_time(Time time, const char* format);

// "2 h", followed by "from 2024-03-01 10:00:00 UTC" where the times are dates.
std::string format_span(Time first, Time last);

// Whether a time is a date, rather than a count from the start of its trace.
constexpr bool is_dated(Time time) {
  return time.time_since_epoch() > std::chrono::years(15);
}

}  // namespace larder::trace
