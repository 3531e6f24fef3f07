#include "lab/sim/options.hpp"

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>

#include <array>
#include <charconv>
#include <cmath>

#include "base/error.hpp"
#include "base/units.hpp"
#include "lab/trace/names.hpp"
#include "policies/ring/ring.hpp"

namespace larder::sim {
namespace {

constexpr double kMostRequests = 1e12;
constexpr double kMostPercent = 1e4;
constexpr std::array<std::string_view, 2> kDispatchNames{"static", "adaptive"};

struct Quantity {
  double number = NAN;  // Fails every comparison when the text starts with no number.
  std::string unit;

  bool counts_requests() const {
    return unit == "req" && number >= 0 && number <= kMostRequests && number == std::floor(number);
  }
};

Quantity split_quantity(std::string_view text) {
  Quantity quantity;
  quantity.unit.assign(std::from_chars(text.begin(), text.end(), quantity.number).ptr, text.end());
  absl::StripAsciiWhitespace(&quantity.unit);
  absl::AsciiStrToLower(&quantity.unit);
  return quantity;
}

std::vector<std::string> split_list(std::string_view text) {
  std::vector<std::string> items = absl::StrSplit(std::string(text), ',');
  for (std::string& item : items) {
    absl::StripAsciiWhitespace(&item);
    if (item.empty()) throw UserError("'{}' has an empty item; put one comma between items", text);
  }
  return items;
}

std::optional<Duration> duration_in(std::string_view text) {
  try {
    return parse_duration(text);
  } catch (const UserError&) {
    return std::nullopt;
  }
}

CacheSize parse_cache_size(const std::string& text) {
  if (text.ends_with('%')) {
    const auto [percent, unit] = split_quantity(text);
    if (unit == "%" && percent > 0 && percent <= kMostPercent) return {.percent = percent};
    throw UserError("'{}' is not a percentage above 0 and up to {}", text, kMostPercent);
  }
  // "1,000" would otherwise pass for two sizes.
  if (text.size() == 3 && text[0] == '0' && absl::ascii_isdigit(text[1])) {
    throw UserError("'{}' looks like part of a number; commas separate sizes", text);
  }
  const std::uint64_t bytes = parse_size(text);
  if (bytes == 0) throw UserError("a cache of '{}' holds nothing; give a size above zero", text);
  return {.bytes = bytes};
}

}  // namespace

std::vector<std::string> parse_policies(std::string_view text) {
  return split_list(text);
}

std::vector<CacheSize> parse_sizes(std::string_view text) {
  std::vector<CacheSize> sizes;
  for (const std::string& item : split_list(text)) sizes.push_back(parse_cache_size(item));
  return sizes;
}

FetchLatency parse_fetch_latency(std::string_view text) {
  const Quantity quantity = split_quantity(text);
  if (quantity.counts_requests()) {
    return {std::chrono::seconds(std::llround(quantity.number)), true, quantity.unit};
  }
  const auto duration = duration_in(text);
  if (!duration) {
    throw UserError("'{}' is neither a time, such as 100ms, nor requests, such as 500req", text);
  }
  const std::string unit = quantity.unit.empty() ? "s" : quantity.unit;
  return {*duration, false, unit, to_seconds(parse_duration("1" + unit))};
}

Warmup parse_warmup(std::string_view text) {
  const Quantity quantity = split_quantity(text);
  if (quantity.counts_requests()) return {.requests = static_cast<std::uint64_t>(quantity.number)};
  if (quantity.unit == "%" && quantity.number >= 0 && quantity.number < 100) {
    return {.percent = quantity.number};
  }
  if (const auto duration = duration_in(text)) return {.duration = *duration};
  throw UserError("'{}' is not a share below 100%, a time or requests; write 20%, 6h or 50000req",
                  text);
}

double parse_sample(std::string_view text) {
  const auto [number, unit] = split_quantity(text);
  const double share = unit == "%" ? number / 100 : number;
  if ((unit == "%" || unit.empty()) && share >= 1e-6 && share <= 1) return share;
  throw UserError("'{}' is not a share from a millionth to 1; write 0.01 or 1%", text);
}

std::vector<std::size_t> parse_nodes(std::string_view text) {
  std::vector<std::size_t> counts;
  for (const std::string& item : split_list(text)) {
    const auto [number, unit] = split_quantity(item);
    const bool in_range = number >= 1 && number <= ring::Ring::kMaxMembers;
    if (!unit.empty() || !in_range || number != std::floor(number)) {
      throw UserError("'{}' is not a whole number from 1 to {}", item, ring::Ring::kMaxMembers);
    }
    counts.push_back(static_cast<std::size_t>(number));
  }
  return counts;
}

std::vector<Dispatch> parse_dispatches(std::string_view text) {
  std::vector<Dispatch> dispatches;
  for (const std::string& item : split_list(text)) {
    dispatches.push_back(trace::parse_name<Dispatch>("dispatch", item, kDispatchNames));
  }
  return dispatches;
}

Span parse_window(std::string_view text) {
  const Span window = parse_warmup(text);
  if (window.requests == 0 && window.percent == 0 && window.duration <= Duration(0)) {
    throw UserError("a window of '{}' is empty; write 1%, 10min or 50000req", text);
  }
  return window;
}

std::string_view to_string(Dispatch dispatch) {
  return kDispatchNames.at(static_cast<std::size_t>(dispatch));
}

}  // namespace larder::sim
