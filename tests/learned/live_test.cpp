#include <fmt/core.h>
#include <gtest/gtest.h>

#include <csignal>

#include "lab/live/origin.hpp"
#include "lab/live/replay.hpp"
#include "tests/learned/workloads.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/process.hpp"
#include "tests/support/samples.hpp"

namespace larder {
namespace {

// `larder serve` with the smallest store.
class Node {
 public:
  explicit Node(const std::filesystem::path& config)
      : process_({test::larder_binary(), "serve", "--config", config, "--listen", "127.0.0.1:0",
                  "--admin", "127.0.0.1:0", "--size", "32MiB", "--threads", "2"}),
        admin_(url_after("admin on ")),
        url_(url_after("listening on ")) {}

  live::ReplayResult replay(std::string_view workload) const {
    return live::replay(*test::generated(workload), {.targets = {parse_server_url(url_)},
                                                     .connections = 8,
                                                     .timeout = test::Process::kPatience,
                                                     .send_size = 1});
  }

  double policy_metric(std::string_view name) const {
    const std::string page = test::run({"curl", "-s", "--noproxy", "*", admin_ + "/metrics"}).out;
    return test::Samples(page).at(fmt::format("larder_policy_{}", name));
  }

  // A sanitizer that finds a fault makes the exit code other than zero.
  void stop() {
    process_.signal(SIGTERM);
    EXPECT_EQ(process_.wait(), 0) << process_.err();
  }

 private:
  std::string url_after(std::string_view words) {
    const std::string line = process_.wait_for_line(words);
    return line.substr(line.find(words) + words.size());
  }

  test::Process process_;
  std::string admin_;
  std::string url_;
};

class LiveNode : public testing::TestWithParam<std::string> {
 protected:
  std::filesystem::path config(std::string_view store) const {
    return directory_.write("larder.yaml", fmt::format("origin: {}\npolicy: \"{}\"\nstore: {}\n",
                                                       origin_.url(), GetParam(), store));
  }

  live::Origin origin_;
  test::TempDir directory_;
};

// Set to train early, so that the test is short.
INSTANTIATE_TEST_SUITE_P(Learned, LiveNode,
                         testing::Values("lhr:window=1:cpu=1", "lru-base:batch=2048:cpu=1"));

TEST_P(LiveNode, SwapsModelsInWithoutAFailedRequestAndKeepsTheLast) {
  Node node(config("store"));
  for (int round = 1; node.policy_metric("model_swaps") < 3; ++round) {
    const live::ReplayResult result = node.replay(fmt::format(
        "zipf:requests=1000,objects=20000,alpha=0.7,sizes=fixed,size=24KiB,seed={}", round));
    ASSERT_EQ(result.requests, 1000);
    ASSERT_EQ(result.errors, 0) << result.failures.begin()->first;
    ASSERT_EQ(node.policy_metric("model_failures"), 0);
  }
  for (const char* name :
       {"model_age_seconds", "training_cpu_seconds", "inference_seconds", "memory_bytes"}) {
    EXPECT_GT(node.policy_metric(name), 0) << name;
  }
  node.stop();

  Node restarted(config("store"));
  EXPECT_EQ(restarted.policy_metric("model_in_use"), 1);
  restarted.stop();
}

}  // namespace
}  // namespace larder
