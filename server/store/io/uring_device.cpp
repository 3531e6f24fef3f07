#include <liburing.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <algorithm>
#include <deque>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

#include "base/error.hpp"
#include "base/units.hpp"
#include "server/store/io/file_device.hpp"
#include "server/store/io/queued_device.hpp"

namespace larder::store {
namespace {

using Kind = DiskRequest::Kind;

// Writes are batched until they add up to this many bytes, or for this long.
constexpr std::size_t kGatheredBytes = 384 * kKiB;
constexpr __kernel_timespec kGatheringTime{.tv_nsec = 2'000'000};

void prepare(io_uring_sqe* entry, int descriptor, const DiskOperation& operation) {
  const std::span<const iovec> pieces = operation.pieces();
  if (operation.kind() == Kind::read) {
    io_uring_prep_read(entry, descriptor, pieces[0].iov_base,
                       static_cast<unsigned>(pieces[0].iov_len), operation.offset());
  } else if (operation.kind() == Kind::write) {
    io_uring_prep_writev(entry, descriptor, pieces.data(), static_cast<unsigned>(pieces.size()),
                         operation.offset());
  } else {
    io_uring_prep_fsync(entry, descriptor, IORING_FSYNC_DATASYNC);
  }
}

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
      ::eventfd_write(wake_fd_, 1);
      thread_.join();
    }
    if (has_ring_) io_uring_queue_exit(&ring_);
    if (wake_fd_ >= 0) ::close(wake_fd_);
  }

  // Gives an errno, or zero.
  int start() {
    if (const int result = io_uring_queue_init(kDepth, &ring_, 0); result < 0) return -result;
    has_ring_ = true;
    // This feature came with the read and write operations, in Linux 5.6.
    if ((ring_.features & IORING_FEAT_RW_CUR_POS) == 0) return ENOSYS;
    wake_fd_ = ::eventfd(0, EFD_CLOEXEC);
    if (wake_fd_ < 0) return errno;
    thread_ = std::thread([this] { work(); });
    return 0;
  }

 private:
  static constexpr unsigned kDepth = 128;

  void submit(DiskRequest request) override {
    std::unique_lock lock(mutex_);
    bool wakes = true;
    if (request.kind == Kind::write) {
      gathered_bytes_ += request.left;
      gathered_.push_back(std::move(request));
      wakes = !gathering_ || gathered_bytes_ >= kGatheredBytes;
    } else {
      urgent_.push_back(std::move(request));
    }
    wakes = wakes && std::exchange(asleep_, false);
    lock.unlock();
    if (wakes) ::eventfd_write(wake_fd_, 1);
  }

  void work() {
    pthread_setname_np(pthread_self(), "larder-disk");
    // As a batch thread it does not preempt a network thread, and finds more requests per wake.
    const sched_param no_priority{};
    pthread_setschedparam(pthread_self(), SCHED_BATCH, &no_priority);
    while (take_requests()) {
      fill_ring();
      const int result = io_uring_submit_and_wait(&ring_, 1);
      LARDER_INVARIANT(result >= 0 || result == -EINTR || result == -EAGAIN || result == -EBUSY);
      {
        const std::lock_guard lock(mutex_);
        asleep_ = false;
      }
      reap();
    }
  }

  // A write to an idle disk goes at once, and starts the timer for those that follow. False when it
  // is time to stop.
  bool take_requests() {
    std::unique_lock lock(mutex_);
    if (stopping_ && !listening_) return false;
    taken_.swap(urgent_);
    if (!timing_ || gathered_bytes_ >= kGatheredBytes) {
      gathering_ = timing_ || !gathered_.empty();
      std::ranges::move(gathered_, std::back_inserter(taken_));
      gathered_.clear();
      gathered_bytes_ = 0;
    }
    asleep_ = true;
    lock.unlock();

    std::ranges::sort(taken_, {},
                      [](const DiskRequest& it) { return std::pair(it.kind, it.offset); });
    for (DiskRequest& request : taken_) {
      if (waiting_.empty() || !waiting_.back()->runs_into(request)) {
        waiting_.push_back(std::make_unique<DiskOperation>());
      }
      waiting_.back()->add(std::move(request));
    }
    taken_.clear();
    return true;
  }

  void fill_ring() {
    if (!std::exchange(listening_, true)) {
      io_uring_sqe* entry = io_uring_get_sqe(&ring_);
      io_uring_prep_read(entry, wake_fd_, &wake_count_, sizeof wake_count_, 0);
      io_uring_sqe_set_data(entry, &listening_);
    }
    if (gathering_ && !std::exchange(timing_, true)) {
      io_uring_sqe* entry = io_uring_get_sqe(&ring_);
      io_uring_prep_timeout(entry, &gathering_time_, 0, 0);
      io_uring_sqe_set_data(entry, &timing_);
    }
    for (; !waiting_.empty() && in_flight_ < kDepth - 2; waiting_.pop_front(), ++in_flight_) {
      io_uring_sqe* entry = io_uring_get_sqe(&ring_);
      prepare(entry, descriptor_, *waiting_.front());
      io_uring_sqe_set_data(entry, waiting_.front().release());
    }
  }

  void reap() {
    io_uring_cqe* completion = nullptr;
    while (io_uring_peek_cqe(&ring_, &completion) == 0) {
      void* const subject = io_uring_cqe_get_data(completion);
      const int result = completion->res;
      io_uring_cqe_seen(&ring_, completion);
      if (subject == &listening_ || subject == &timing_) {
        *static_cast<bool*>(subject) = false;
      } else {
        --in_flight_;
        const std::unique_ptr<DiskOperation> operation(static_cast<DiskOperation*>(subject));
        finish(*operation, result);
      }
    }
  }

  int descriptor_;
  io_uring ring_{};
  bool has_ring_ = false;
  int wake_fd_ = -1;  // Wakes the thread.

  // The thread's own.
  eventfd_t wake_count_ = 0;
  __kernel_timespec gathering_time_ = kGatheringTime;
  bool listening_ = false;
  bool timing_ = false;
  unsigned in_flight_ = 0;
  std::vector<DiskRequest> taken_;
  std::deque<std::unique_ptr<DiskOperation>> waiting_;

  std::mutex mutex_;
  std::vector<DiskRequest> urgent_;
  std::vector<DiskRequest> gathered_;
  std::size_t gathered_bytes_ = 0;
  bool gathering_ = false;  // The timer will wake the thread. Only the thread sets it.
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

}  // namespace larder::store
