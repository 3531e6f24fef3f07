#include "server/http/proxy_protocol.hpp"

#include <algorithm>
#include <array>

#include "server/http/syntax.hpp"

namespace larder::http {
namespace {

using State = ProxyHeader::State;
using namespace std::string_view_literals;

constexpr std::string_view kTextSignature = "PROXY ";
constexpr std::size_t kShortestText = "PROXY UNKNOWN\r\n"sv.size();
constexpr std::size_t kLongestText = 107;
constexpr std::string_view kBinarySignature = "\r\n\r\n\0\r\nQUIT\n"sv;
constexpr std::size_t kBinaryPrefix = 16;

ProxyHeader need(std::size_t bytes) {
  return {.state = State::incomplete, .need = bytes};
}

bool may_start_with(std::string_view bytes, std::string_view signature) {
  return signature.starts_with(bytes.substr(0, signature.size()));
}

std::optional<IpAddress> parse_ip(std::string_view text, bool ipv6) {
  const std::string_view allowed = ipv6 ? "0123456789abcdefABCDEF:." : "0123456789.";
  if (text.find_first_not_of(allowed) != std::string_view::npos) return std::nullopt;
  if (ipv6 && text.find(':') == std::string_view::npos) return std::nullopt;
  return IpAddress::parse(text);
}

std::optional<std::uint16_t> parse_port(std::string_view text) {
  const auto port = parse_decimal(text);
  if (!port || *port > 65535 || (text.size() > 1 && text.front() == '0')) return std::nullopt;
  return static_cast<std::uint16_t>(*port);
}

// "PROXY TCP4 source destination source-port destination-port", without its CRLF.
ProxyHeader parse_line(std::string_view line) {
  ProxyHeader header{.state = State::complete, .size = line.size() + 2};
  line.remove_prefix(kTextSignature.size());
  const std::string_view family = take_until(line, ' ');
  if (family == "UNKNOWN") return header;
  if (family != "TCP4" && family != "TCP6") return {};
  header.source = parse_ip(take_until(line, ' '), family == "TCP6");
  const auto destination = parse_ip(take_until(line, ' '), family == "TCP6");
  const auto port = parse_port(take_until(line, ' '));
  if (!header.source || !destination || !port || !parse_port(line)) return {};
  header.source_port = *port;
  return header;
}

ProxyHeader parse_text(std::string_view bytes) {
  const std::size_t end = std::min(bytes.find_first_of("\r\n"), bytes.size());
  const std::string_view ending = bytes.substr(end, 2);
  if (end + 2 > kLongestText || !may_start_with(ending, "\r\n")) return {};
  if (ending.size() == 2) return parse_line(bytes.substr(0, end));
  if (ending.size() == 1) return need(1);
  return need(std::max(end + 2, kShortestText) - end);
}

ProxyHeader parse_binary(std::string_view bytes) {
  if (bytes.size() < kBinaryPrefix) return need(kBinaryPrefix - bytes.size());
  const auto byte = [&](std::size_t at) { return static_cast<std::uint8_t>(bytes[at]); };
  const auto number = [&](std::size_t at) {
    return static_cast<std::uint16_t>(byte(at) << 8 | byte(at + 1));
  };
  constexpr std::uint8_t kLocal = 0x20;
  constexpr std::uint8_t kProxy = 0x21;
  const std::size_t size = kBinaryPrefix + number(14);
  if ((byte(12) != kLocal && byte(12) != kProxy) || size > kMaxProxyHeader) return {};

  // Unspecified, IPv4, IPv6 and Unix: two addresses, and for IP two ports.
  constexpr std::array<std::size_t, 4> kBlockSizes{0, 12, 36, 216};
  const std::size_t family = byte(12) == kLocal ? 0 : byte(13) >> 4;
  const int transport = byte(12) == kLocal ? 0 : byte(13) & 0xf;
  if (family >= kBlockSizes.size() || transport > 2) return {};
  if (size < kBinaryPrefix + kBlockSizes[family]) return {};
  if (bytes.size() < size) return need(size - bytes.size());

  ProxyHeader header{.state = State::complete, .size = size};
  if (transport == 0 || (family != 1 && family != 2)) return header;
  const std::size_t address_size = family == 1 ? 4 : 16;
  IpAddress source;
  std::copy_n(bytes.begin() + kBinaryPrefix, address_size, source.bytes.begin());
  header.source = family == 1 ? IpAddress::from_v4(std::span(source.bytes).first<4>()) : source;
  header.source_port = number(kBinaryPrefix + 2 * address_size);
  return header;
}

}  // namespace

ProxyHeader parse_proxy_header(std::string_view bytes) {
  if (may_start_with(bytes, kTextSignature)) return parse_text(bytes);
  if (may_start_with(bytes, kBinarySignature)) return parse_binary(bytes);
  return {};
}

}  // namespace larder::http
