// Purges of equivalent spellings, and those that cannot have been meant.

#include <fmt/core.h>
#include <gmock/gmock.h>

#include "tests/scenario/expect.hpp"
#include "tests/support/process.hpp"

namespace larder::test {
namespace {

using testing::HasSubstr;
using testing::Not;

void serve_the_target(Call& call) {
  call.reply(200, kCacheable, call.request.target());
}

TEST(Purging, EveryWayReachesEverySpellingAndNoOtherResource) {
  Rig rig(serve_the_target, "purge_allow: [127.0.0.1]");
  const std::string admin = rig.node->admin_address().to_string();
  const auto by_api = [&](const char* kind, const std::string& target) {
    rig.admin("/purge", fmt::format(R"({{"{}": "https://example.test{}"}})", kind, target));
  };
  const std::vector<std::function<void(const std::string&)>> ways{
      [&](const auto& target) { by_api("url", target); },
      [&](const auto& target) { by_api("prefix", target); },
      [&](const auto& target) { rig.ask("PURGE", target); },
      [&](const auto& target) { rig.ask("PURGE", target + ".*", "X-Purge-Method: regex\r\n"); },
      [&](const auto& target) { rig.ask("DELETE", target); },
      [&](const auto& target) {
        run_larder({"purge", "--admin", admin, "--url", "http://example.test" + target});
      }};
  const std::vector<std::string> spellings{"/~a/caf%C3%A9", "/%7Ea/caf%c3%a9", "/~a/caf\xc3\xa9",
                                           "/b/../~%61/./caf%C3%a9"};
  const std::vector<std::string> others{"/~a%2Fcaf%C3%A9", "/~a//caf%C3%A9", "/~a/caf%25C3%25A9"};
  for (const std::string& target : spellings) rig.get(target);
  for (const std::string& target : others) rig.get(target);

  for (std::size_t way = 0; way < ways.size(); ++way) {
    for (const std::string& purged : spellings) {
      SCOPED_TRACE(fmt::format("way {}, {}", way, purged));
      ways[way](purged);
      for (const std::string& target : spellings) {
        EXPECT_TRUE(says(rig.get(target), "uri-miss")) << target;
        const Message again = rig.get(target);
        EXPECT_TRUE(says(again, "hit") && has_body(again, target)) << target;
      }
      for (const std::string& target : others) EXPECT_TRUE(says(rig.get(target), "hit")) << target;
    }
  }
}

TEST(Purging, OneThatCannotHaveBeenMeantGetsAWarning) {
  Rig rig(serve_the_target,
          "purge_allow: [127.0.0.1]\nroutes: [{host: example.test, path: /shop/, origin: ORIGIN}]");
  const std::pair<const char*, const char*> doubtful[] = {
      {R"({"prefix": "http://example.test/shop/*"})", "prefix http://example.test/shop/\""},
      {R"({"prefix": "http://example.test/shop/.*"})", "prefix http://example.test/shop/\""},
      {R"({"url": "http://example.test/shop/*"})", "not a wildcard"},
      {R"({"tag": "a b"})", "one purge for each tag"},
      {R"({"tag": "a,b"})", "one purge for each tag"},
      {R"({"tag": "a*"})", "not a wildcard"},
      {R"({"prefix": "http://origin.test/"})", "no route serves the host origin.test"},
      {R"({"url": "http://origin.test/shop/a"})", "no route serves the host origin.test"},
      {R"({"url": "http://example.test/a"})", "no route serves this path"}};
  for (const auto& [purge, warning] : doubtful) {
    const Message answer = rig.admin("/purge", purge);
    EXPECT_EQ(answer.status(), 200);
    EXPECT_THAT(answer.body, HasSubstr(R"("warnings":[")"));
    EXPECT_THAT(answer.body, HasSubstr(warning));
  }
  for (const char* purge : {R"({"prefix": "https://EXAMPLE.test/"})", R"({"tag": "a-b"})",
                            R"({"url": "http://example.test/shop/a*b"})"}) {
    EXPECT_THAT(rig.admin("/purge", purge).body, Not(HasSubstr("warning")));
  }

  EXPECT_THAT(rig.ask("PURGE", "/shop/*").body, HasSubstr("Warning: '*' is not a wildcard"));
  EXPECT_EQ(rig.ask("PURGE", "/shop/.*", "X-Purge-Method: regex\r\n").body, "Purged.\n");
  const Finished command =
      run_larder({"purge", "--admin", rig.node->admin_address().to_string(), "--tag", "a, b"});
  EXPECT_EQ(command.exit_code, 0);
  EXPECT_THAT(command.err, HasSubstr("warning: the tag holds a space or a comma"));
}

}  // namespace
}  // namespace larder::test
