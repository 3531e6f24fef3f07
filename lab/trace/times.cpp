#include "lab/trace/times.hpp"

#include <absl/time/time.h>
#include <fmt/core.h>

#include <cmath>

#include "base/units.hpp"
#include "lab/trace/bad_line.hpp"
#include "lab/trace/numbers.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

constexpr auto kDates =
    std::to_array<std::string_view>({"%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d %b %Y", "%d-%b-%Y",
                                     "%b %d, %Y", "%b %d %Y", "%a, %d %b %Y"});
constexpr auto kJoints = std::to_array<std::string_view>({"T", " ", ":", ", ", " @ "});
constexpr auto kClocks =
    std::to_array<std::string_view>({"%H:%M:%E*S", "%H:%M", "%I:%M:%E*S %p", "%I:%M %p"});
constexpr auto kZones = std::to_array<std::string_view>({"", " %Ez", " GMT", " UTC"});

constexpr long double kMostSeconds = TimeParser::kMostSeconds;
constexpr auto kMicrosPerUnit = std::to_array({1e6L, 1e3L, 1.0L, 1e-3L, 86'400e6L});
constexpr long double kSpreadsheetDaysAtEpoch = 25'569;

bool in_range(long double micros) {
  return micros >= 0 && micros < kMostSeconds * 1e6L;
}

std::optional<Time> try_format(const std::string& format, const std::string& text) {
  absl::Time time;
  if (!absl::ParseTime(format, text, &time, nullptr)) return std::nullopt;
  const std::int64_t micros = absl::ToUnixMicros(time);
  return in_range(micros) ? std::optional(Time(Duration(micros))) : std::nullopt;
}

// The way of writing a time after `date` that reads `text`. Empty if there is none.
std::string format_after(std::string_view date, const std::string& text) {
  if (try_format(std::string(date), text)) return std::string(date);
  for (const std::string_view joint : kJoints) {
    for (const std::string_view clock : kClocks) {
      for (const std::string_view zone : kZones) {
        std::string format = fmt::format("{}{}{}{}", date, joint, clock, zone);
        if (try_format(format, text)) return format;
      }
    }
  }
  return "";
}

// A date such as 1/31/2024 or 31.01.2024.
struct YearLast {
  unsigned first, second;
  char separator;
  std::string_view year, rest;
};

std::optional<YearLast> split_year_last(std::string_view text) {
  const std::size_t at = text.find_first_of("/-.");
  if (at > 2) return std::nullopt;
  const char separator = text[at];
  const auto first = to_number<unsigned>(take_until(text, separator));
  const auto second = to_number<unsigned>(take_until(text, separator));
  const std::string_view year = text.substr(0, text.find_first_not_of("0123456789"));
  if (!first || !second || year.size() != 4) return std::nullopt;
  return YearLast{*first, *second, separator, year, text.substr(4)};
}

// 14/Mar/2024 as 2024-3-14. Logs are long, and strptime is slow to find a month's name.
std::optional<std::string> from_log_date(std::string_view text) {
  const std::string_view day = take_until(text, '/');
  const std::string_view name = take_until(text, '/');
  if (day.size() > 2 || name.size() != 3 || text.size() < 4) return std::nullopt;
  const std::size_t at =
      std::string_view("janfebmaraprmayjunjulaugsepoctnovdec").find(lower_case(name));
  if (at == std::string_view::npos || at % 3 != 0) return std::nullopt;
  return fmt::format("{}-{}-{}{}", text.substr(0, 4), at / 3 + 1, day, text.substr(4));
}

// A long double holds every 64-bit number exactly.
std::optional<long double> to_quantity(std::string_view text) {
  if (const auto whole = to_number<std::uint64_t>(text)) return *whole;
  if (const auto fraction = to_number<double>(text)) return *fraction;
  const auto plain = plain_number(text);
  return plain ? to_quantity(*plain) : std::nullopt;
}

TimeUnit unit_by_magnitude(long double value) {
  if (value < kMostSeconds) return TimeUnit::s;
  if (value < kMostSeconds * 1e3L) return TimeUnit::ms;
  return value < kMostSeconds * 1e6L ? TimeUnit::us : TimeUnit::ns;
}

}  // namespace

void TimeParser::preview(std::string_view text) {
  const auto date = split_year_last(text);
  if (order_ || !date) return;
  if (date->first > 12 || date->separator == '.') order_ = DateOrder::dmy;
  if (date->second > 12) order_ = DateOrder::mdy;
}

Time TimeParser::parse(std::string_view text) {
  if (text == last_text_ && !text.empty()) return last_time_;
  std::optional<Time> time = from_number(text);
  if (time) return *time;
  time = from_words(text);
  if (!time) {
    throw BadLine{"the time cannot be read",
                  excerpt(text) + "; write it as in 2024-03-01 10:00:00, or add --ignore-time"};
  }
  last_text_ = text;
  return last_time_ = *time;
}

std::optional<Time> TimeParser::from_number(std::string_view text) {
  const auto value = date_format_.empty() ? to_quantity(text) : std::nullopt;
  if (!value) return std::nullopt;
  if (!unit_) {
    // As milliseconds, 20240301100000 would lie six centuries ahead.
    if (text.size() == 14 && *value >= 19e12L && *value < 21e12L) {
      return try_format("%E4Y%m%d%H%M%S", std::string(text));
    }
    unit_ = unit_by_magnitude(*value);
    may_be_days_ = *value >= 36'526 && *value < 55'000;  // The years 2000 to 2050.
  }
  if (may_be_days_ && *value != std::floor(*value)) {
    throw BadLine{"the time may be seconds or a spreadsheet's date",
                  excerpt(text) + "; add --time-unit s or --time-unit days", true};
  }
  const long double since_epoch = *value - (unit_ == TimeUnit::days ? kSpreadsheetDaysAtEpoch : 0);
  const long double micros = since_epoch * kMicrosPerUnit[static_cast<std::size_t>(*unit_)];
  if (!in_range(micros)) return std::nullopt;
  const Time time(Duration(std::llrint(micros)));
  // Spreadsheets keep days to ten places, which is some microseconds off.
  return unit_ == TimeUnit::days ? std::chrono::round<std::chrono::milliseconds>(time) : time;
}

std::string TimeParser::with_year_first(std::string_view text) {
  auto date = split_year_last(text);
  if (!date) return from_log_date(text).value_or(std::string(text));
  preview(text);
  if (!order_ && date->first != date->second) {
    throw BadLine{"the date may start with the day or the month",
                  excerpt(text) + "; add --date-order dmy or --date-order mdy", true};
  }
  if (order_ == DateOrder::dmy) std::swap(date->first, date->second);
  return fmt::format("{}-{}-{}{}", date->year, date->first, date->second, date->rest);
}

std::optional<Time> TimeParser::from_words(std::string_view text) {
  const std::string spelled = with_year_first(text);
  if (const auto time = format_.empty() ? std::nullopt : try_format(format_, spelled)) return time;
  for (const std::string_view date : kDates) {
    if (!date_format_.empty() && date != date_format_) continue;
    std::string format = format_after(date, spelled);
    if (format.empty()) continue;
    date_format_ = date;
    format_ = std::move(format);
    return try_format(format_, spelled);
  }
  return std::nullopt;
}

std::string format_time(Time time, const char* format) {
  return absl::FormatTime(format, absl::FromUnixMicros(time.time_since_epoch().count()),
                          absl::UTCTimeZone());
}

std::string format_span(Time first, Time last) {
  return format_duration(last - first) +
         (is_dated(first) ? format_time(first, " from %Y-%m-%d %H:%M:%S UTC") : "");
}

}  // namespace larder::trace
