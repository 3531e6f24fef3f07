#include "server/http/range.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "server/http/syntax.hpp"

namespace larder::http {
namespace {

// No body is larger, and sums of positions below it cannot overflow.
constexpr std::uint64_t kLargest = std::numeric_limits<std::int64_t>::max();

std::optional<RangeSpec> parse_spec(std::string_view text) {
  if (text.find('-') == std::string_view::npos) return std::nullopt;
  const std::string_view first = take_until(text, '-');
  RangeSpec spec{parse_decimal(first), parse_decimal(text)};
  if (first.empty() == spec.first.has_value() || text.empty() == spec.last.has_value()) {
    return std::nullopt;
  }
  if (!spec.first && !spec.last) return std::nullopt;
  if (spec.first && spec.last && *spec.last < *spec.first) return std::nullopt;
  if (spec.first) spec.first = std::min(*spec.first, kLargest);
  if (spec.last) spec.last = std::min(*spec.last, kLargest);
  return spec;
}

std::optional<ByteRange> locate(const RangeSpec& spec, std::uint64_t size) {
  const std::uint64_t first = spec.first ? *spec.first : size - std::min(size, *spec.last);
  if (first >= size) return std::nullopt;
  return ByteRange{first, spec.first && spec.last ? std::min(*spec.last, size - 1) : size - 1};
}

// The joined range takes the place of the first one that it swallows.
ByteRanges with_range(const ByteRanges& ranges, ByteRange added) {
  const auto touches = [added](const ByteRange& other) {
    return other.first <= added.last + 1 && added.first <= other.last + 1;
  };
  ByteRange joined = added;
  for (const ByteRange& other : ranges) {
    if (touches(other)) {
      joined = {std::min(joined.first, other.first), std::max(joined.last, other.last)};
    }
  }
  ByteRanges result;
  bool placed = false;
  for (const ByteRange& other : ranges) {
    if (!touches(other)) {
      result.push_back(other);
    } else if (!std::exchange(placed, true)) {
      result.push_back(joined);
    }
  }
  if (!placed) result.push_back(joined);
  return result;
}

void append_position(std::string& out, std::uint64_t position) {
  append_decimal(out, static_cast<std::int64_t>(std::min(position, kLargest)));
}

}  // namespace

std::optional<RangeSpecs> parse_range(std::string_view value) {
  if (!equal_ignoring_case(trim(take_until(value, '=')), "bytes")) return std::nullopt;
  RangeSpecs specs;
  while (!value.empty()) {
    const std::string_view member = trim(take_until(value, ','));
    if (member.empty()) continue;
    const auto spec = parse_spec(member);
    if (!spec || specs.size() == kMaxRanges) return std::nullopt;
    specs.push_back(*spec);
  }
  if (specs.empty()) return std::nullopt;
  return specs;
}

ByteRanges resolve(const RangeSpecs& specs, std::uint64_t size) {
  ByteRanges ranges;
  for (const RangeSpec& spec : specs) {
    if (const auto range = locate(spec, size)) ranges = with_range(ranges, *range);
  }
  return ranges;
}

std::optional<ContentRange> parse_content_range(std::string_view value) {
  value = trim(value);
  if (!equal_ignoring_case(take_until(value, ' '), "bytes")) return std::nullopt;
  const std::string_view range = take_until(value, '/');
  ContentRange parsed{.total = parse_decimal(value)};
  if (parsed.total ? *parsed.total > kLargest : value != "*") return std::nullopt;
  if (range == "*") return parsed.total ? std::optional(parsed) : std::nullopt;

  const auto spec = parse_spec(range);
  if (!spec || !spec->first || !spec->last || *spec->last >= parsed.total.value_or(kLargest)) {
    return std::nullopt;
  }
  parsed.range = ByteRange{*spec->first, *spec->last};
  return parsed;
}

void append_content_range(std::string& out, const ContentRange& content_range) {
  out.append("bytes ");
  if (content_range.range) {
    append_position(out, content_range.range->first);
    out.push_back('-');
    append_position(out, content_range.range->last);
  } else {
    out.push_back('*');
  }
  out.push_back('/');
  if (content_range.total) {
    append_position(out, *content_range.total);
  } else {
    out.push_back('*');
  }
}

std::string format_content_range(const ContentRange& content_range) {
  std::string text;
  append_content_range(text, content_range);
  return text;
}

std::string format_range(const RangeSpec& spec) {
  std::string text = "bytes=";
  if (spec.first) append_position(text, *spec.first);
  text.push_back('-');
  if (spec.last) append_position(text, *spec.last);
  return text;
}

std::string multipart_head(std::string_view boundary, std::string_view content_type,
                           ByteRange range, std::uint64_t total) {
  Fields fields;
  if (!content_type.empty()) fields.add("Content-Type", content_type);
  fields.add("Content-Range", format_content_range({range, total}));
  return std::string("\r\n--").append(boundary).append("\r\n").append(fields.wire()).append("\r\n");
}

std::string multipart_end(std::string_view boundary) {
  return std::string("\r\n--").append(boundary).append("--\r\n");
}

}  // namespace larder::http
