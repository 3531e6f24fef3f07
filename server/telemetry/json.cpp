#include "server/telemetry/json.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <iterator>

namespace larder::telemetry {
namespace {

bool is_plain(unsigned char c) {
  return c >= 0x20 && c < 0x7f && c != '"' && c != '\\';
}

// The length of the multi-byte character that `bytes` start with (RFC 3629, section 4), or zero.
// The controls U+0080 to U+009F count as none, so that they never reach a terminal.
std::size_t character_length(std::string_view bytes) {
  const auto at = [bytes](std::size_t i) { return static_cast<unsigned char>(bytes[i]); };
  const unsigned lead = at(0);
  if (lead < 0xc2 || lead > 0xf4) return 0;
  const std::size_t length = 2 + (lead >= 0xe0) + (lead >= 0xf0);
  if (bytes.size() < length) return 0;
  unsigned least = 0x80;
  unsigned most = 0xbf;
  if (lead == 0xc2 || lead == 0xe0) least = 0xa0;
  if (lead == 0xf0) least = 0x90;
  if (lead == 0xed) most = 0x9f;
  if (lead == 0xf4) most = 0x8f;
  if (at(1) < least || at(1) > most) return 0;
  for (std::size_t i = 2; i < length; ++i) {
    if ((at(i) & 0xc0) != 0x80) return 0;
  }
  return length;
}

}  // namespace

JsonWriter& JsonWriter::open(char bracket) {
  literal({&bracket, 1});
  needs_comma_ = false;
  return *this;
}

JsonWriter& JsonWriter::close(char bracket) {
  needs_comma_ = false;
  return literal({&bracket, 1});
}

JsonWriter& JsonWriter::key(std::string_view name) {
  literal("\"");
  out_.append(name).append("\":");
  needs_comma_ = false;
  return *this;
}

JsonWriter& JsonWriter::text(std::string_view bytes) {
  literal("\"");
  while (!bytes.empty()) {
    std::size_t length = std::ranges::find_if_not(bytes, is_plain) - bytes.begin();
    if (length == 0) length = character_length(bytes);
    if (length > 0) {
      out_.append(bytes.substr(0, length));
    } else if (bytes[0] == '"' || bytes[0] == '\\') {
      out_.append({'\\', bytes[0]});
    } else {
      fmt::format_to(std::back_inserter(out_), "\\u{:04x}", static_cast<unsigned char>(bytes[0]));
    }
    bytes.remove_prefix(std::max<std::size_t>(length, 1));
  }
  out_ += '"';
  return *this;
}

JsonWriter& JsonWriter::number(std::uint64_t value) {
  const fmt::format_int digits(value);
  return literal({digits.data(), digits.size()});
}

JsonWriter& JsonWriter::decimal(double value, int decimals) {
  return literal(fmt::format("{:.{}f}", value, decimals));
}

JsonWriter& JsonWriter::thousandths(std::int64_t value) {
  value = std::max<std::int64_t>(value, 0);
  number(value / 1000);
  const fmt::format_int padded(1000 + value % 1000);
  out_.append(".").append(padded.data() + 1, 3);
  return *this;
}

JsonWriter& JsonWriter::literal(std::string_view json) {
  if (needs_comma_) out_ += ',';
  out_ += json;
  needs_comma_ = true;
  return *this;
}

}  // namespace larder::telemetry
