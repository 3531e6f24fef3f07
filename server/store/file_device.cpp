#include "server/store/file_device.hpp"

#include <liburing.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

#include "base/error.hpp"

namespace larder::store {
namespace {

struct Request {
  enum class Kind { read, write, sync };

  Kind kind;
  std::uint64_t offset = 0;
  char* data = nullptr;
  std::size_t left = 0;
  Device::Done done;

  // Takes the result of one attempt: a count, or a negated errno. False if there is more to do.
  bool advance(std::int64_t result) {
    if (result == -EINTR || result == -EAGAIN) return false;
    if (result < 0 || (result == 0 && left > 0)) {
      done({result < 0 ? static_cast<int>(-result) : EIO, std::generic_category()});
      return true;
    }
    offset += result;
    data += result;
    left -= result;
    if (left == 0) done({});
    return left == 0;
  }
};

class QueuedDevice : public Device {
 public:
  void read(std::uint64_t offset, std::span<char> into, Done done) final {
    submit({Request::Kind::read, offset, into.data(), into.size(), std::move(done)});
  }
  void write(std::uint64_t offset, std::span<const char> bytes, Done done) final {
    submit({Request::Kind::write, offset, const_cast<char*>(bytes.data()), bytes.size(),
            std::move(done)});
  }
  void sync(Done done) final { submit({.kind = Request::Kind::sync, .done = std::move(done)}); }

 private:
  virtual void submit(Request request) = 0;
};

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

  void submit(Request request) override {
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
      Request request = std::move(queue_.front());
      queue_.pop_front();
      lock.unlock();
      for (bool finished = false; !finished;) {
        const std::int64_t result = attempt(request);
        finished = request.advance(result < 0 ? -errno : result);
      }
    }
  }

  std::int64_t attempt(const Request& request) const {
    const auto offset = static_cast<off_t>(request.offset);
    if (request.kind == Request::Kind::sync) return ::fdatasync(descriptor_);
    return request.kind == Request::Kind::read
               ? ::pread(descriptor_, request.data, request.left, offset)
               : ::pwrite(descriptor_, request.data, request.left, offset);
  }

  int descriptor_;
  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<Request> queue_;
  bool stopping_ = false;
  std::vector<std::jthread> threads_;
};

// One thread owns the ring. Submitting can block in the file system, and the kernel cancels the
// requests of a thread that exits, so callers only queue.
class UringDevice final : public QueuedDevice {
 public:
  explicit UringDevice(int descriptor) : descriptor_(descriptor) {}

  ~UringDevice() override {
    if (thread_.joinable()) {
      {
        const std::lock_guard lock(mutex_);
        stopping_ = true;
      }
      ::eventfd_write(bell_, 1);
      thread_.join();
    }
    if (has_ring_) io_uring_queue_exit(&ring_);
    if (bell_ >= 0) ::close(bell_);
  }

  // Gives an errno, or zero.
  int start() {
    if (const int result = io_uring_queue_init(kDepth, &ring_, 0); result < 0) return -result;
    has_ring_ = true;
    // This feature came with the read and write operations, in Linux 5.6.
    if ((ring_.features & IORING_FEAT_RW_CUR_POS) == 0) return ENOSYS;
    bell_ = ::eventfd(0, EFD_CLOEXEC);
    if (bell_ < 0) return errno;
    thread_ = std::thread([this] { work(); });
    return 0;
  }

 private:
  static constexpr unsigned kDepth = 128;

  void submit(Request request) override {
    auto owned = std::make_unique<Request>(std::move(request));
    std::unique_lock lock(mutex_);
    queue_.push_back(std::move(owned));
    const bool asleep = std::exchange(asleep_, false);
    lock.unlock();
    if (asleep) ::eventfd_write(bell_, 1);
  }

  void work() {
    pthread_setname_np(pthread_self(), "larder-disk");
    while (fill_ring()) {
      const int result = io_uring_submit_and_wait(&ring_, 1);
      LARDER_INVARIANT(result >= 0 || result == -EINTR || result == -EAGAIN || result == -EBUSY);
      {
        const std::lock_guard lock(mutex_);
        asleep_ = false;
      }
      reap();
    }
  }

  // False when it is time to stop.
  bool fill_ring() {
    const std::lock_guard lock(mutex_);
    if (!listening_) {
      if (stopping_) return false;
      io_uring_sqe* entry = io_uring_get_sqe(&ring_);
      io_uring_prep_read(entry, bell_, &rings_, sizeof rings_, 0);
      io_uring_sqe_set_data(entry, nullptr);
      listening_ = true;
    }
    for (; !queue_.empty() && in_flight_ < kDepth - 1; queue_.pop_front(), ++in_flight_) {
      prepare(queue_.front().release());
    }
    asleep_ = queue_.empty();
    return true;
  }

  void prepare(Request* request) {
    io_uring_sqe* entry = io_uring_get_sqe(&ring_);
    const auto size = static_cast<unsigned>(request->left);
    if (request->kind == Request::Kind::read) {
      io_uring_prep_read(entry, descriptor_, request->data, size, request->offset);
    } else if (request->kind == Request::Kind::write) {
      io_uring_prep_write(entry, descriptor_, request->data, size, request->offset);
    } else {
      io_uring_prep_fsync(entry, descriptor_, IORING_FSYNC_DATASYNC);
    }
    io_uring_sqe_set_data(entry, request);
  }

  void reap() {
    io_uring_cqe* completion = nullptr;
    while (io_uring_peek_cqe(&ring_, &completion) == 0) {
      std::unique_ptr<Request> request(static_cast<Request*>(io_uring_cqe_get_data(completion)));
      const int result = completion->res;
      io_uring_cqe_seen(&ring_, completion);
      if (!request) {
        listening_ = false;
        continue;
      }
      --in_flight_;
      if (!request->advance(result)) submit(std::move(*request));
    }
  }

  int descriptor_;
  io_uring ring_{};
  bool has_ring_ = false;
  int bell_ = -1;  // Wakes the thread.
  eventfd_t rings_ = 0;
  bool listening_ = false;
  unsigned in_flight_ = 0;

  std::mutex mutex_;
  std::deque<std::unique_ptr<Request>> queue_;
  bool asleep_ = false;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace

std::unique_ptr<Device> make_uring_device(int descriptor, std::error_code& error) {
  auto device = std::make_unique<UringDevice>(descriptor);
  error = {device->start(), std::generic_category()};
  if (error) return nullptr;
  return device;
}

std::unique_ptr<Device> make_thread_device(int descriptor) {
  return std::make_unique<ThreadDevice>(descriptor);
}

}  // namespace larder::store
