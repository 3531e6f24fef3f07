#include "server/cache/hit_for_miss.hpp"

#include <gtest/gtest.h>

#include "server/store/writer.hpp"

namespace larder::cache {
namespace {

using namespace std::chrono_literals;

const MissHint kPrivate{.not_stored_reason = Reason::is_private,
                        .private_for = MissHint::PrivateFor::everybody};

class HitForMiss : public testing::Test {
 protected:
  ManualClock clock;
  HitForMissTable table{clock};
};

TEST_F(HitForMiss, RemembersOneUrlForTwoMinutesFromItsLastResponse) {
  table.write("/a", kPrivate);
  EXPECT_FALSE(table.is_private_for_all("/b"));
  clock.advance(119s);
  EXPECT_EQ(table.find("/a").not_stored_reason, Reason::is_private);
  table.write("/a", kPrivate);
  clock.advance(119s);
  EXPECT_TRUE(table.is_private_for_all("/a"));
  clock.advance(1s);
  EXPECT_FALSE(table.is_private_for_all("/a"));
}

TEST_F(HitForMiss, ForgetsAUrlThatIsStoredOrCouldHaveBeen) {
  for (const char* url : {"/stored", "/refused", "/other"}) table.write(url, kPrivate);
  table.erase("/stored");
  table.write("/refused", {.not_stored_reason = Reason::policy, .size = 7});
  EXPECT_EQ(table.find("/stored").not_stored_reason, Reason::none);
  EXPECT_FALSE(table.is_private_for_all("/refused"));
  EXPECT_EQ(table.find("/refused").size, 7);
  EXPECT_TRUE(table.is_private_for_all("/other"));
}

TEST_F(HitForMiss, NoNumberOfRefusalsByTheStorePushesOutAPrivateUrl) {
  table.write("/private", kPrivate);
  for (int i = 0; i < 200'000; ++i)
    table.write(std::to_string(i), {.not_stored_reason = Reason::policy});
  EXPECT_TRUE(table.is_private_for_all("/private"));
}

TEST_F(HitForMiss, KeepsABoundedNumberAndNeverGivesOneUrlAnothersHint) {
  constexpr std::uint64_t kUrls = 100'000;
  for (std::uint64_t i = 0; i < kUrls; ++i)
    table.write(std::to_string(i), {.size = i, .unsliceable = true});
  std::uint64_t kept = 0;
  for (std::uint64_t i = 0; i < kUrls; ++i) {
    const MissHint hint = table.find(std::to_string(i));
    ASSERT_EQ(hint.size.value_or(i), i);
    kept += hint.unsliceable ? 1 : 0;
  }
  EXPECT_GT(kept, 16'000);
  EXPECT_LE(kept, 16'384);
}

TEST_F(HitForMiss, ARefusalForOneClientLeavesAUrlIncompressible) {
  table.write("/a", {.incompressible = true});
  table.write("/a", {.private_for = MissHint::PrivateFor::with_cookie});
  EXPECT_TRUE(table.find("/a").incompressible);
}

template <typename Cause>
void expect_same_tokens(Cause last) {
  for (int i = 0; i <= static_cast<int>(last); ++i) {
    const auto cause = static_cast<Cause>(i);
    if (!to_string(cause).empty() && to_string(cause) != "none") {
      EXPECT_EQ(to_string(reason_for(cause)), to_string(cause));
    }
  }
}

TEST(Reasons, KeepTheTokensOfTheirCausesAndSurviveAPeer) {
  expect_same_tokens(http::NotStorable::signed_query);
  expect_same_tokens(store::Refusal::no_room);
  expect_same_tokens(upstream::Failure::upload_too_large);
  for (int i = 0; i <= static_cast<int>(Reason::handover); ++i) {
    EXPECT_EQ(parse_reason(to_string(static_cast<Reason>(i))), static_cast<Reason>(i));
  }
  EXPECT_EQ(parse_reason("of-a-later-release"), Reason::none);
}

}  // namespace
}  // namespace larder::cache
