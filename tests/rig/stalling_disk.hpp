#pragma once

#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "base/units.hpp"
#include "server/store/device.hpp"

namespace larder::test {

// A disk of 32 MiB in memory, whose reads can be kept from ending.
class StallingDisk final : public store::Device {
 public:
  void read(std::uint64_t offset, std::span<char> into, Done done) override {
    std::unique_lock lock(mutex_);
    bytes_.copy(into.data(), into.size(), offset);
    if (stalled_) return waiting_.push_back(std::move(done));
    lock.unlock();
    done({});
  }
  void write(std::uint64_t offset, std::span<const char> bytes, Done done) override {
    std::unique_lock lock(mutex_);
    bytes_.replace(offset, bytes.size(), bytes.data(), bytes.size());
    lock.unlock();
    done({});
  }
  void sync(Done done) override { done({}); }

  void stall_reads(bool stalled) {
    std::unique_lock lock(mutex_);
    stalled_ = stalled;
    const std::vector<Done> waiting = std::exchange(waiting_, {});
    lock.unlock();
    for (const Done& done : waiting) done({});
  }

 private:
  std::mutex mutex_;
  std::string bytes_ = std::string(32 * kMiB, '\0');
  bool stalled_ = false;
  std::vector<Done> waiting_;
};

}  // namespace larder::test
