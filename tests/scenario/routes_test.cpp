#include <fmt/core.h>

#include <regex>

#include "base/text.hpp"
#include "tests/scenario/expect.hpp"
#include "tests/support/paths.hpp"

namespace larder::test {
namespace {

using namespace std::chrono_literals;

std::string route(std::string_view settings) {
  return fmt::format("routes: [{{origin: ORIGIN, {}}}]", settings);
}

void change_route(Rig& rig, std::string_view settings) {
  ASSERT_TRUE(rig.reload(rig.with_origin(route(settings))));
}

TEST(Routes, MayHaveSeveralHosts) {
  const Rig rig([](Call& call) { call.reply(200, "", call.request["X-Route"]); }, R"(routes:
  - {host: ["*.test", a.example.test, b.org], origin: ORIGIN, request_headers: {X-Route: list}}
  - {host: "*.example.test", origin: ORIGIN, request_headers: {X-Route: one}})");
  EXPECT_EQ(rig.get("/", "Host: x.test\r\n").body, "list");
  EXPECT_EQ(rig.get("/", "Host: B.org\r\n").body, "list");
  EXPECT_EQ(rig.get("/", "Host: a.example.test\r\n").body, "list");
  EXPECT_EQ(rig.get("/", "Host: b.example.test\r\n").body, "one");
  EXPECT_EQ(rig.get("/", "Host: c.org\r\n").status(), 404);
}

TEST(ResponseHeaders, GiveNoErrorALifetimeAndAddToVary) {
  const Rig rig(
      [](Call& call) {
        const int status = std::stoi(std::string(call.request.target().substr(1)));
        call.reply(status, "Cache-Control: no-store\r\nExpires: 0\r\nVary: Cookie\r\n", "x");
      },
      route(
          R"(response_headers: {cache-control: max-age=999, Expires: "", Vary: "Origin, cookie", X-Frame-Options: DENY})"));
  for (const int status : {200, 302, 404, 500}) {
    const Message response = rig.get(fmt::format("/{}", status));
    EXPECT_EQ(response["Cache-Control"], status < 400 ? "max-age=999" : "no-store");
    EXPECT_EQ(response["Expires"], status < 400 ? "" : "0");
    EXPECT_EQ(response["Vary"], "Cookie, Origin");
    EXPECT_EQ(response["X-Frame-Options"], "DENY");
  }
  const Message ours = rig.get("/200", "Cache-Control: only-if-cached\r\n");
  EXPECT_EQ(ours.status(), 504);
  EXPECT_EQ(ours["Cache-Control"], "no-store");
}

TEST(ResponseHeaders, MayForbidTheStoringOfAnError) {
  const Rig rig([](Call& call) { call.reply(410, kCacheable, "x"); },
                route("response_headers: {Cache-Control: 'private, no-store'}"));
  EXPECT_EQ(rig.get("/")["Cache-Control"], "private, no-store");
}

TEST(ChangedRules, KeepLaterClientsFromAFillUnderWay) {
  Rig rig(
      [&](Call& call) {
        if (call.number == 1) call.hold("go");
        call.reply(200, fmt::format("{}Set-Cookie: s={}\r\n", kCacheable, call.number), "x");
      },
      route("set_cookie: store"));
  std::deque<Wire> early = rig.begin(1, "/");
  rig.origin.request(1);
  change_route(rig, "set_cookie: strip");
  std::deque<Wire> late = rig.begin(1, "/");
  rig.origin.release("go");
  EXPECT_EQ(early.front().read()["Set-Cookie"], "s=1");
  EXPECT_EQ(late.front().read()["Set-Cookie"], "s=2");
}

TEST(ChangedRules, EndTheSharingOfAStoredCookie) {
  for (const std::string rule : {"pass", "strip"}) {
    std::atomic<int> sessions = 0;
    Rig rig(
        [&](Call& call) {
          const std::string cookie = fmt::format("Set-Cookie: s={}\r\n", ++sessions);
          call.reply(200, kCacheable + (call.request.target() == "/plain" ? "" : cookie), "x");
        },
        route("set_cookie: store"));
    rig.get("/");
    rig.get("/plain");
    EXPECT_EQ(rig.get("/")["Set-Cookie"], "s=1");
    change_route(rig, "set_cookie: " + rule);
    const Message next = rig.get("/");
    EXPECT_EQ(next["Set-Cookie"], "s=3");
    EXPECT_TRUE(says(next, "uri-miss"));
    EXPECT_EQ(rig.get("/")["Set-Cookie"], rule == "pass" ? "s=4" : "");
    EXPECT_TRUE(says(rig.get("/plain"), "hit"));
  }
}

TEST(ChangedRules, SetTheLifetimeOfWhatIsStoredAlsoAfterARestart) {
  Rig rig(
      [](Call& call) {
        call.reply(
            200,
            call.request.target() == "/stated" ? "Cache-Control: max-age=600\r\nAge: 5\r\n" : "",
            "x");
      },
      route("default_ttl: 1h"));
  rig.get("/stated");
  rig.get("/silent");
  rig.clock.advance(10s);
  change_route(rig, "default_ttl: 30s, max_ttl: 100s");
  EXPECT_EQ(rig.get("/stated")["Cache-Status"], "larder; hit; ttl=85");
  EXPECT_TRUE(contains(rig.admin("/inspect?url=http://example.test/stated").body,
                       R"("lifetime_seconds":100)"));
  EXPECT_EQ(rig.get("/silent")["Cache-Status"], "larder; hit; ttl=20");
  rig.get("/later");
  rig.restart();  // With its first settings.
  EXPECT_EQ(rig.get("/later")["Cache-Status"], "larder; hit; ttl=3600");
  change_route(rig, "default_ttl: 5s");
  EXPECT_EQ(rig.get("/stated")["Cache-Status"], "larder; hit; ttl=585");
  EXPECT_TRUE(says(rig.get("/silent"), "fwd=stale"));
}

TEST(ChangedRules, StartAndStopTheServingOfStaleCopiesDuringAnOutage) {
  std::atomic<int> status = 200;
  Rig rig([&](Call& call) { call.reply(status, status == 200 ? kCacheable : "", "x"); });
  rig.get("/");
  status = 503;
  rig.clock.advance(1h);
  EXPECT_EQ(rig.get("/").status(), 503);
  change_route(rig, "stale_if_error: 2h");
  EXPECT_EQ(rig.get("/").status(), 200);
  change_route(rig, "stale_if_error: 0");
  EXPECT_EQ(rig.get("/").status(), 503);
}

TEST(ChangedRules, ReplaceCompressedCopiesWithoutTheOrigin) {
  const std::string text(5000, 'a');
  Rig rig([&](Call& call) {
    call.reply(200, std::string(kCacheable) + "Content-Type: text/html\r\n", text);
  });
  const auto coding = [&] {
    return rig.get("/", "Accept-Encoding: gzip, br\r\n")["Content-Encoding"];
  };
  coding();
  EXPECT_EQ(coding(), "br");
  change_route(rig, "max_ttl: 9s");
  rig.get("/", "Accept-Encoding: br\r\nCache-Control: no-transform\r\n");  // Which makes no copy.
  EXPECT_EQ(rig.metrics().total("larder_store_objects"), 2);
  EXPECT_TRUE(says(rig.get("/", "Accept-Encoding: br\r\n"), "ttl=9"));
  change_route(rig, "compression: {encodings: [gzip]}");
  EXPECT_EQ(coding(), "gzip");
  change_route(rig, "compression: {encodings: [gzip], types: [text/css]}");
  EXPECT_EQ(coding(), "");
  EXPECT_EQ(rig.origin.requests(), 1);
}

TEST(Recipes, OfTheMigrationGuideLetAptSeeANewRelease) {
  const std::string guide = read_file(source_dir() / "docs/migrating.md");
  int recipes = 0;
  for (auto at = guide.find("\nroutes:"); at != std::string::npos;
       at = guide.find("\nroutes:", at + 1)) {
    const std::string routes = guide.substr(at, guide.find("```", at) - at);
    Rig rig([](Call& call) { call.reply(200, "", call.request["X-Release"]); },
            std::regex_replace(routes, std::regex(R"(\[http://[^\]]*\])"), "[ORIGIN]"));
    const std::string apt = "Host: www.example.org\r\nCache-Control: max-age=0\r\nX-Release: ";
    rig.get("/dists/stable/InRelease", apt + "1\r\n");
    EXPECT_TRUE(has_body(rig.get("/dists/stable/InRelease", apt + "2\r\n"), "2")) << routes;
    ++recipes;
  }
  EXPECT_EQ(recipes, 2);
}

}  // namespace
}  // namespace larder::test
