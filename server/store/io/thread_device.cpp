#include <pthread.h>
#include <unistd.h>

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <vector>

#include "server/store/io/file_device.hpp"
#include "server/store/io/queued_device.hpp"

namespace larder::store {
namespace {

class ThreadDevice final : public QueuedDevice {
 public:
  explicit ThreadDevice(int descriptor) : descriptor_(descriptor) {
    for (int i = 0; i < kThreads; ++i) threads_.emplace_back([this] { work(); });
  }

  ~ThreadDevice() override {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    wake_.notify_all();
  }

 private:
  static constexpr int kThreads = 8;

  void submit(DiskRequest request) override {
    {
      const std::lock_guard lock(mutex_);
      queue_.push_back(std::move(request));
    }
    wake_.notify_one();
  }

  void work() {
    pthread_setname_np(pthread_self(), "larder-disk");
    for (;;) {
      std::unique_lock lock(mutex_);
      wake_.wait(lock, [&] { return stopping_ || !queue_.empty(); });
      if (queue_.empty()) return;
      DiskOperation operation;
      do {
        operation.add(std::move(queue_.front()));
        queue_.pop_front();
      } while (!queue_.empty() && operation.runs_into(queue_.front()));
      lock.unlock();
      const std::int64_t result = attempt(operation);
      finish(operation, result < 0 ? -errno : result);
    }
  }

  std::int64_t attempt(const DiskOperation& operation) const {
    if (operation.kind() == DiskRequest::Kind::sync) return ::fdatasync(descriptor_);
    const auto transfer = operation.kind() == DiskRequest::Kind::read ? ::preadv : ::pwritev;
    const std::span<const iovec> pieces = operation.pieces();
    return transfer(descriptor_, pieces.data(), static_cast<int>(pieces.size()),
                    static_cast<off_t>(operation.offset()));
  }

  int descriptor_;
  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<DiskRequest> queue_;
  bool stopping_ = false;
  std::vector<std::jthread> threads_;
};

}  // namespace

std::unique_ptr<Device> make_thread_device(int descriptor) {
  return std::make_unique<ThreadDevice>(descriptor);
}

}  // namespace larder::store
