#include <gtest/gtest.h>

#include <array>

#include "base/address.hpp"
#include "base/error.hpp"
#include "base/ip.hpp"
#include "base/spelling.hpp"
#include "base/units.hpp"

namespace larder {
namespace {

using namespace std::chrono_literals;

TEST(Units, ReadsSizes) {
  EXPECT_EQ(parse_size("585474680"), 585474680U);
  EXPECT_EQ(parse_size("10GiB"), 10 * kGiB);
  EXPECT_EQ(parse_size(" 1.5 gb "), 1'500'000'000U);
  EXPECT_EQ(parse_size("64m"), 64 * kMiB);
}

TEST(Units, RefusesWhatIsNotASize) {
  for (const char* text : {"", "GiB", "-1", "1.5", "1,5GiB", "10 gigs", "nan", "inf", "99999TiB"}) {
    EXPECT_THROW(parse_size(text), UserError) << text;
  }
}

TEST(Units, DurationsNeedAUnit) {
  EXPECT_EQ(parse_duration("1.5s"), 1500ms);
  EXPECT_EQ(parse_duration("7d"), 168h);
  EXPECT_EQ(parse_duration("0"), 0s);
  EXPECT_THROW(parse_duration("30"), UserError);
  EXPECT_THROW(parse_duration("1M"), UserError);
  EXPECT_EQ(parse_duration("1MS"), 1ms);
}

TEST(Units, RoundsForPeople) {
  EXPECT_EQ(format_size(1536 * kMiB), "1.5 GiB");
  EXPECT_EQ(format_size(1023), "1023 B");
  EXPECT_EQ(format_duration(90s), "1.5 min");
}

TEST(Spelling, SuggestsOnlyCloseNames) {
  constexpr std::array<std::string_view, 2> kKnown{"origin", "listen"};
  EXPECT_EQ(suggest("orgin", kKnown), "did you mean 'origin'?");
  EXPECT_EQ(suggest("upstream", kKnown), "choose from: origin, listen");
}

TEST(Address, ReadsEverySpelling) {
  EXPECT_EQ(parse_address("8080").to_string(), "127.0.0.1:8080");
  EXPECT_EQ(parse_address(":8080").to_string(), "0.0.0.0:8080");
  EXPECT_EQ(parse_address("[::1]:80"), (HostPort{"::1", 80}));
  for (const char* text : {"", "host", "host:99999", "::1:80", "[::1", "[::1]80", "a b:80"}) {
    EXPECT_THROW(parse_address(text), UserError) << text;
  }
}

TEST(Address, ReadsServerUrls) {
  EXPECT_EQ(parse_server_url("HTTPS://Example.org/").to_string(), "https://example.org");
  EXPECT_EQ(parse_server_url("http://[::1]:81/a/").to_string(), "http://[::1]:81/a");
  EXPECT_EQ(parse_server_url("http://10.0.0.1.example.org").address.host, "10.0.0.1.example.org");
  for (const char* text : {"example.org", "ftp://a", "http://", "http://u@a", "http://a/?q"}) {
    EXPECT_THROW(parse_server_url(text), UserError) << text;
  }
}

TEST(Ip, NetworksMatchByPrefix) {
  const auto address = [](const char* text) { return IpAddress::parse(text).value(); };
  EXPECT_TRUE(parse_network("172.16.0.0/12").contains(address("172.31.255.255")));
  EXPECT_FALSE(parse_network("172.16.0.0/12").contains(address("172.32.0.0")));
  EXPECT_TRUE(parse_network("127.0.0.1").contains(address("::ffff:127.0.0.1")));
  EXPECT_FALSE(parse_network("0.0.0.0/0").contains(address("fd00::1")));
  EXPECT_EQ(address("::ffff:192.0.2.7").to_string(), "192.0.2.7");
  for (const char* text : {"10.0.0.0/33", "10.0.0/8", "fd00::/", "localhost"}) {
    EXPECT_THROW(parse_network(text), UserError) << text;
  }
}

}  // namespace
}  // namespace larder
