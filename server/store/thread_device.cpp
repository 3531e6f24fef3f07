#include <pthread.h>
#include <unistd.h>

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <vector>

#include "server/store/file_device.hpp"
#include "server/store/queued_device.hpp"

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
      DiskRequest request = std::move(queue_.front());
      queue_.pop_front();
      lock.unlock();
      for (bool finished = false; !finished;) {
        const std::int64_t result = attempt(request);
        finished = request.advance(result < 0 ? -errno : result);
      }
    }
  }

  std::int64_t attempt(const DiskRequest& request) const {
    const auto offset = static_cast<off_t>(request.offset);
    if (request.kind == DiskRequest::Kind::sync) return ::fdatasync(descriptor_);
    return request.kind == DiskRequest::Kind::read
               ? ::pread(descriptor_, request.data, request.left, offset)
               : ::pwrite(descriptor_, request.data, request.left, offset);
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
