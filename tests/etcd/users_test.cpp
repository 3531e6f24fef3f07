// An etcd that has users, set up as docs/cluster-etcd.md says.

#include <absl/cleanup/cleanup.h>
#include <fmt/core.h>

#include "server/cluster/etcd/client.hpp"
#include "tests/etcd/stage.hpp"

namespace larder::test {
namespace {

using namespace std::chrono_literals;

struct EtcdUsers : testing::Test, Stage {
  EtcdUsers() {
    for (Member* member : {&a, &b}) {
      config::Etcd& settings = *member->config.cluster->etcd;
      settings.user = "larder";
      settings.password = "pa\"ss";
      settings.timeout = 60s;
    }
  }

  void enable_users() const {
    etcd.ask({"user", "add", "root:secret"});
    etcd.ask({"user", "add", "larder:pa\"ss"});
    etcd.ask({"role", "add", "larder"});
    etcd.ask({"role", "grant-permission", "larder", "--prefix", "readwrite", "/larder/"});
    etcd.ask({"user", "grant-role", "larder", "larder"});
    etcd.ask({"auth", "enable"});
  }

  void use_json_web_tokens(const std::string& lifetime) {
    const std::string key = a.directory.path() / "jwt.key";
    run({"openssl", "ecparam", "-name", "prime256v1", "-genkey", "-noout", "-out", key});
    etcd.flags = {"--auth-token=jwt,sign-method=ES256,priv-key=" + key + ",ttl=" + lifetime};
    etcd.kill();
    etcd.start();
  }

  // The first error that `a` reports while `work` runs.
  std::string outage_during(const std::function<void()>& work) const {
    std::string error;
    std::jthread watcher([&](const std::stop_token& stop) {
      for (; !stop.stop_requested() && error.empty(); std::this_thread::sleep_for(1ms)) {
        error = a->status().etcd_error;
      }
    });
    work();
    watcher = {};
    return error;
  }

  // Returns once `a` has renewed its lease and read the log again.
  void await_check_in() {
    const std::uint64_t version = a.ring()->version();
    etcd.ask(
        {"--user=root:secret", "put", fmt::format("/larder/members/other.test:{}", version), "1"});
    EVENTUALLY(a.ring()->version() > version);
  }
};

TEST_F(EtcdUsers, ItLogsInAndPassesOverEndpointsThatFail) {
  enable_users();
  const Port closed;
  config::Etcd& settings = *a.config.cluster->etcd;
  settings.endpoints.insert(settings.endpoints.begin(),
                            parse_server_url(etcd.port.url() + "/no-gateway"));
  settings.endpoints.insert(settings.endpoints.begin(), parse_server_url(closed.url()));
  b.config.cluster->etcd->password = "wrong";
  b.start();
  form({&a});
  EVENTUALLY(b->status().etcd_error.find("invalid user ID or password") != std::string::npos);
  EXPECT_FALSE(b->may_serve());
  etcd.kill();  // Which ends every token.
  etcd.start();
  log_purge(a, "again");
}

TEST_F(EtcdUsers, BalancingGoesOnWhetherOrNotTheUserMayCompact) {
  enable_users();
  load_a_more_than_b();
  std::atomic<int> windows = 0;
  a.traffic = b.traffic = [&, busy = a.traffic](Member& member, ring::Recorder& recorder) {
    // The first compaction is due in the eleventh window.
    if (windows > 15) busy(member, recorder);
    if (&member == &a) ++windows;
  };
  const absl::Cleanup stop = [&] { a.stop(), b.stop(); };
  form({&a});
  form({&a, &b});
  EVENTUALLY(has_move(b, "move"));
  const std::string compaction = a->status().compaction_error;
  const bool may_compact =
      etcd.control({"--user=larder:pa\"ss", "compaction", "1"}).err.find("permission denied") ==
      std::string::npos;
  EXPECT_EQ(compaction.find("permission denied") == std::string::npos, may_compact) << compaction;
  EXPECT_EQ(a->status().balancer_error, "");
}

TEST_F(EtcdUsers, ABalancerThatFailsSaysWhyUntilItWorksAgain) {
  enable_users();
  form({&a});
  const auto permit = [&](const char* access, const char* from, const char* to) {
    etcd.ask({"--user=root:secret", "role", "grant-permission", "larder", access, from, to});
  };
  // All but the summaries, which sort last.
  permit("readwrite", "/larder/", "/larder/s");
  permit("read", "--prefix", "/larder/");
  EVENTUALLY(a->status().balancer_error.starts_with("the balancer cannot balance"));
  for (int round = 0; round < 5; ++round) {
    await_check_in();
    EXPECT_TRUE(a->status().balancer_error.ends_with("permission denied"));
  }
  permit("readwrite", "--prefix", "/larder/");
  EVENTUALLY(a->status().balancer_error.empty());
}

TEST_F(EtcdUsers, TheExpiryOfATokenIsNoOutage) {
  use_json_web_tokens("2s");
  enable_users();
  form({&a});
  // The lifetime runs on etcd's clock, which a test cannot move.
  EXPECT_EQ(outage_during([] { std::this_thread::sleep_for(4s); }), "");
  await_check_in();
}

TEST_F(EtcdUsers, EnablingOrChangingThemIsNoOutage) {
  use_json_web_tokens("1h");
  form({&a});
  EXPECT_EQ(outage_during([&] {
              enable_users();
              await_check_in();
            }),
            "");
  EXPECT_EQ(outage_during([&] {
              etcd.ask({"--user=root:secret", "role", "add", "another"});
              await_check_in();
            }),
            "");
}

// etcd's own builds of 3.4 and 3.5 have the older gateway, and Debian unstable's has the newer.
TEST(Gateway, AnErrorIsReadInEachOfItsShapes) {
  for (const char* body :
       {R"({"error":"no","message":"no","code":16})", R"({"code":16,"message":"no"})",
        R"({"error":{"code":16,"message":"no"}})",
        R"({"error":{"grpc_code":16,"http_code":401,"message":"no"}})"}) {
    const auto error = cluster::etcd::read_error(body).value_or(cluster::etcd::EtcdError(""));
    EXPECT_EQ(error.code, 16) << body;
    EXPECT_STREQ(error.what(), "no");
  }
  for (const char* body : {"", "Not Found", "[]", R"({"error":{}})"}) {
    EXPECT_FALSE(cluster::etcd::read_error(body)) << body;
  }
}

}  // namespace
}  // namespace larder::test
