#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

// Byte ranges (RFC 9110, section 14). Nothing here allocates, beyond a string passed in or
// returned.
namespace larder::http {

// A request for more ranges than this gets the whole body.
inline constexpr std::size_t kMaxRanges = 32;

template <typename Range>
class RangeList {
 public:
  const Range* begin() const { return ranges_.data(); }
  const Range* end() const { return begin() + size_; }
  const Range& operator[](std::size_t index) const { return ranges_[index]; }
  std::size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  // The list must not be full.
  void push_back(const Range& range) { ranges_.at(size_++) = range; }

 private:
  std::array<Range, kMaxRanges> ranges_{};
  std::size_t size_ = 0;
};

// As asked: "5-9" has both, "5-" has no `last`, and "-5", the final five bytes, has only `last`.
struct RangeSpec {
  std::optional<std::uint64_t> first;
  std::optional<std::uint64_t> last;
  bool operator==(const RangeSpec&) const = default;
};

// Never empty; `last` is included.
struct ByteRange {
  std::uint64_t first = 0;
  std::uint64_t last = 0;

  std::uint64_t size() const { return last - first + 1; }
  bool operator==(const ByteRange&) const = default;
};

using RangeSpecs = RangeList<RangeSpec>;
using ByteRanges = RangeList<ByteRange>;

// Unset if Range is to be ignored: malformed, in another unit, or with too many ranges.
std::optional<RangeSpecs> parse_range(std::string_view value);

// In the order asked, with those that overlap or touch joined, so that no byte is sent twice. Empty
// calls for a 416. An empty body has no ranges: ignore Range for it, and send the 200.
ByteRanges resolve(const RangeSpecs& specs, std::uint64_t size);

struct ContentRange {
  std::optional<ByteRange> range;      // Unset in a 416.
  std::optional<std::uint64_t> total;  // Unset if the origin does not know.
  bool operator==(const ContentRange&) const = default;
};

std::optional<ContentRange> parse_content_range(std::string_view value);
// "bytes 0-4/10", "bytes */10" or "bytes 0-4/*".
void append_content_range(std::string& out, const ContentRange& content_range);
std::string format_content_range(const ContentRange& content_range);
// "bytes=0-4", "bytes=5-" or "bytes=-5".
std::string format_range(const RangeSpec& spec);

// A multipart/byteranges body is, for each range, its part head and its bytes, and then the end.
// `content_type` may be empty.
std::string multipart_head(std::string_view boundary, std::string_view content_type,
                           ByteRange range, std::uint64_t total);
std::string multipart_end(std::string_view boundary);

}  // namespace larder::http
