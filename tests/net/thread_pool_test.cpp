#include "server/net/thread_pool.hpp"

#include <gtest/gtest.h>

#include <latch>

namespace larder::net {
namespace {

TEST(ThreadPool, BoundsItsQueueAndRunsAllThatItTook) {
  std::latch started(1);
  std::latch may_finish(1);
  int ran = 0;
  {
    ThreadPool pool("test", 1, 2);
    ASSERT_TRUE(pool.submit([&] {
      started.count_down();
      may_finish.wait();
    }));
    started.wait();
    EXPECT_TRUE(pool.submit([&] { ++ran; }));
    EXPECT_TRUE(pool.submit([&] { ++ran; }));
    EXPECT_FALSE(pool.submit([&] { ++ran; }));
    may_finish.count_down();
  }
  EXPECT_EQ(ran, 2);
}

}  // namespace
}  // namespace larder::net
