#include <gtest/gtest.h>

#include "server/net/resolve.hpp"

namespace larder::net {
namespace {

TEST(Addresses, AZoneOrANulMakesOneInvalid) {
  EXPECT_TRUE(IpAddress::parse("fe80::1"));
  EXPECT_FALSE(IpAddress::parse("fe80::1%lo"));
  EXPECT_FALSE(IpAddress::parse(std::string_view("10.0.0.1\0x", 10)));
}

TEST(Addresses, LocalhostResolvesToIpv4LoopbackFirst) {
  const Resolved resolved = resolve("localhost");
  ASSERT_FALSE(resolved.addresses.empty()) << resolved.error;
  EXPECT_EQ(resolved.addresses.front().to_string(), "127.0.0.1");
}

}  // namespace
}  // namespace larder::net
