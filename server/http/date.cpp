#include "server/http/date.hpp"

#include <algorithm>
#include <array>

#include "server/http/syntax.hpp"

namespace larder::http {
namespace {

namespace chrono = std::chrono;

constexpr std::array<std::string_view, 7> kDays{"Sunday",   "Monday", "Tuesday", "Wednesday",
                                                "Thursday", "Friday", "Saturday"};
constexpr std::array<std::string_view, 12> kMonths{"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                                   "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};

// What follows the day's name. Lower-case letters stand for digits, and b for the month's name.
constexpr std::string_view kFixdate = ", dd bbb yyyy hh:mm:ss GMT";
constexpr std::string_view kRfc850 = ", dd-bbb-yy hh:mm:ss GMT";
constexpr std::string_view kAsctime = " bbb dd hh:mm:ss yyyy";
constexpr std::string_view kAsctimeShortDay = " bbb  d hh:mm:ss yyyy";

std::optional<Time> parse_as(std::string_view layout, std::string_view text) {
  if (text.size() != layout.size()) return std::nullopt;
  constexpr std::string_view kNumbers = "ydhms";
  std::array<int, kNumbers.size()> numbers{};
  for (std::size_t i = 0; i < layout.size(); ++i) {
    const std::size_t which = std::ranges::find(kNumbers, layout[i]) - kNumbers.begin();
    if (which < kNumbers.size()) {
      if (text[i] < '0' || text[i] > '9') return std::nullopt;
      numbers[which] = numbers[which] * 10 + (text[i] - '0');
    } else if (layout[i] != 'b' && to_lower(text[i]) != to_lower(layout[i])) {
      return std::nullopt;
    }
  }
  auto [year, day, hour, minute, second] = numbers;
  if (layout == kRfc850) year += year < 70 ? 2000 : 1900;

  const std::string_view month_name = text.substr(layout.find('b'), 3);
  const auto* month = std::ranges::find_if(
      kMonths, [&](std::string_view name) { return equal_ignoring_case(name, month_name); });
  const chrono::year_month_day date(chrono::year(year), chrono::month(month - kMonths.begin() + 1),
                                    chrono::day(day));
  if (!date.ok() || hour > 23 || minute > 59 || second > 60) return std::nullopt;
  return chrono::sys_days(date) + chrono::seconds(hour * 3600 + minute * 60 + second);
}

void append_two_digits(std::string& out, std::int64_t value) {
  out.push_back(static_cast<char>('0' + value / 10 % 10));
  out.push_back(static_cast<char>('0' + value % 10));
}

}  // namespace

std::optional<Time> parse_date(std::string_view text) {
  text = trim(text);
  for (const std::string_view day : kDays) {
    if (starts_with_ignoring_case(text, day)) return parse_as(kRfc850, text.substr(day.size()));
    if (!starts_with_ignoring_case(text, day.substr(0, 3))) continue;
    for (const std::string_view layout : {kFixdate, kAsctime, kAsctimeShortDay}) {
      if (const auto time = parse_as(layout, text.substr(3))) return time;
    }
  }
  return std::nullopt;
}

std::optional<Time> date_field(FieldsView fields, std::string_view name) {
  return parse_date(fields.get(name).value_or(""));
}

void append_date(std::string& out, Time time) {
  const auto day = chrono::floor<chrono::days>(time);
  const chrono::year_month_day date(day);
  const chrono::hh_mm_ss clock(chrono::floor<chrono::seconds>(time - day));
  out.append(kDays[chrono::weekday(day).c_encoding()].substr(0, 3)).append(", ");
  append_two_digits(out, static_cast<unsigned>(date.day()));
  out.append(" ").append(kMonths[static_cast<unsigned>(date.month()) - 1]).append(" ");
  append_two_digits(out, static_cast<int>(date.year()) / 100);
  append_two_digits(out, static_cast<int>(date.year()));
  out.push_back(' ');
  append_two_digits(out, clock.hours().count());
  out.push_back(':');
  append_two_digits(out, clock.minutes().count());
  out.push_back(':');
  append_two_digits(out, clock.seconds().count());
  out.append(" GMT");
}

std::string format_date(Time time) {
  std::string text;
  append_date(text, time);
  return text;
}

}  // namespace larder::http
