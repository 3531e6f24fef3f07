#include <gmock/gmock.h>

#include "server/admin/cluster.hpp"

namespace larder::test {
namespace {

TEST(ClusterStatus, GivesWhyBalancingOrCompactionFails) {
  const cluster::Status status{.coordination = {.etcd_reachable = true,
                                                .balancer_error = "it is \"full\"",
                                                .compaction_error = "denied"}};
  const std::string json = admin::cluster_json(&status);
  EXPECT_THAT(json, testing::HasSubstr(R"("balancer_error":"it is \"full\"")"));
  EXPECT_THAT(json, testing::HasSubstr(R"("compaction_error":"denied")"));
}

}  // namespace
}  // namespace larder::test
