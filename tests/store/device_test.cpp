// The two real devices, which merge writes that lie end to end.

#include <fcntl.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <latch>
#include <numeric>
#include <random>

#include "server/store/io/file_device.hpp"
#include "server/store/io/queued_device.hpp"
#include "tests/store/rig.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/temp_dir.hpp"

namespace larder::store {
namespace {

TEST(DeviceTest, WritesInAnyOrderEachLandInTheirPlace) {
  constexpr std::size_t kBlocks = 600;
  const test::TempDir directory;
  for (const int seed : {2, 1}) {
    const auto path = directory.path() / std::to_string(seed);
    const int file = ::open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    std::error_code refused;
    auto device = seed == 1 ? make_uring_device(file, refused) : make_thread_device(file);
    if (!device) GTEST_SKIP() << "this system refuses io_uring: " << refused.message();

    const std::string_view bytes = content(seed, kBlocks * kBlockSize);
    std::vector<std::size_t> order(kBlocks);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin() + kBlocks / 2, order.end(), std::mt19937(seed));
    std::latch written(kBlocks);
    for (const std::size_t block : order) {
      const std::uint64_t offset = block * kBlockSize;
      device->write(offset, {bytes.data() + offset, kBlockSize}, [&](std::error_code error) {
        EXPECT_FALSE(error);
        written.count_down();
      });
    }
    written.wait();
    device.reset();
    ::close(file);
    EXPECT_TRUE(test::read_file(path) == bytes);
  }
}

class HeldDevice final : public QueuedDevice {
 public:
  // Runs all that is queued as one call, which gives `result`.
  void run(std::int64_t result) {
    DiskOperation operation;
    for (DiskRequest& request : std::exchange(queue, {})) operation.add(std::move(request));
    finish(operation, result);
  }

  std::vector<DiskRequest> queue;

 private:
  void submit(DiskRequest request) override { queue.push_back(std::move(request)); }
};

TEST(DeviceTest, AShortMergedWriteGoesOnWhereItStoppedAndAnErrorFailsTheRest) {
  HeldDevice device;
  const std::string bytes(2 * kBlockSize, 'x');
  std::vector<int> errors;
  for (std::uint64_t i = 0; i < 3; ++i) {
    device.write(i * bytes.size(), bytes,
                 [&](std::error_code error) { errors.push_back(error.value()); });
  }
  device.run(-EINTR);
  device.run(3 * kBlockSize);
  EXPECT_EQ(errors, std::vector{0});
  ASSERT_EQ(device.queue.size(), 2);
  EXPECT_EQ(device.queue[0].offset, 3 * kBlockSize);
  EXPECT_EQ(device.queue[0].data, bytes.data() + kBlockSize);
  EXPECT_EQ(device.queue[0].left, kBlockSize);
  device.run(-ENOSPC);
  EXPECT_EQ(errors, (std::vector{0, ENOSPC, ENOSPC}));
}

}  // namespace
}  // namespace larder::store
