#include "server/store/io/disk.hpp"

#include <optional>

#include "base/error.hpp"
#include "base/log.hpp"

namespace larder::store {
namespace {

template <typename Start>
bool wait_for(Start start) {
  std::mutex mutex;
  std::condition_variable finished;
  std::optional<bool> result;
  start([&](bool ok) {
    const std::lock_guard lock(mutex);
    result = ok;
    finished.notify_one();
  });
  std::unique_lock lock(mutex);
  finished.wait(lock, [&] { return result.has_value(); });
  return *result;
}

}  // namespace

struct Disk::Transfer {
  std::atomic<std::size_t> parts_left;
  bool reading;
  Done done;
  std::error_code error;  // Guarded by the disk's mutex.
};

void Disk::read(const Extents& extents, std::span<char> into, Done done) {
  Transfer* transfer = begin(true, std::move(done));
  if (transfer == nullptr) return;
  bytes_read_ += into.size();
  for (const Extent& extent : extents) {
    const std::span<char> part = into.first(extent.count * kBlockSize);
    into = into.subspan(part.size());
    device_->read(extent.start * kBlockSize, part, part_of(transfer));
  }
  end_part(transfer, {});
}

void Disk::write(const Extents& extents, std::span<const char> first, std::span<const char> second,
                 Done done) {
  Transfer* transfer = begin(false, std::move(done));
  if (transfer == nullptr) return;
  bytes_written_ += first.size() + second.size();
  for (const Extent& extent : extents) {
    const std::uint64_t end = extent.end() * kBlockSize;
    for (std::uint64_t offset = extent.start * kBlockSize; offset < end;) {
      std::span<const char>& bytes = first.empty() ? second : first;
      const std::span<const char> part = bytes.first(std::min(bytes.size(), end - offset));
      LARDER_INVARIANT(!part.empty());
      bytes = bytes.subspan(part.size());
      device_->write(offset, part, part_of(transfer));
      offset += part.size();
    }
  }
  end_part(transfer, {});
}

bool Disk::read_now(const Extents& extents, std::span<char> into) {
  return wait_for([&](Done done) { read(extents, into, std::move(done)); });
}

bool Disk::write_now(const Extents& extents, std::span<const char> bytes) {
  return wait_for([&](Done done) { write(extents, bytes, std::move(done)); });
}

bool Disk::sync_now() {
  return wait_for([&](Done done) {
    Transfer* transfer = begin(false, std::move(done));
    if (transfer == nullptr) return;
    device_->sync(part_of(transfer));
    end_part(transfer, {});
  });
}

void Disk::close() {
  std::unique_lock lock(mutex_);
  closed_ = true;
  idle_.wait(lock, [&] { return in_flight_ == 0; });
  lock.unlock();
  device_.reset();
}

void Disk::note_recovered() {
  failed_reads_ = 0;
  if (!healthy_.exchange(true)) log::info("the store {} works again, and caching resumes", name_);
}

std::string Disk::last_error() const {
  const std::lock_guard lock(mutex_);
  return last_error_.message();
}

// The caller counts as one more part, so that the device is not closed while it is being called.
Disk::Transfer* Disk::begin(bool reading, Done done) {
  std::unique_lock lock(mutex_);
  if (closed_) {
    lock.unlock();
    done(false);
    return nullptr;
  }
  ++in_flight_;
  lock.unlock();
  return new Transfer{1, reading, std::move(done)};
}

Device::Done Disk::part_of(Transfer* transfer) {
  ++transfer->parts_left;
  return [this, transfer](std::error_code error) { end_part(transfer, error); };
}

void Disk::end_part(Transfer* transfer, std::error_code error) {
  if (error) {
    const std::lock_guard lock(mutex_);
    last_error_ = transfer->error = error;
  }
  if (--transfer->parts_left == 0) finish(std::unique_ptr<Transfer>(transfer));
}

void Disk::finish(std::unique_ptr<Transfer> transfer) {
  if (transfer->error) {
    note_error(transfer->error, transfer->reading);
  } else if (transfer->reading && healthy_) {
    failed_reads_ = 0;
  }
  transfer->done(!transfer->error);
  transfer.reset();
  const std::lock_guard lock(mutex_);
  if (--in_flight_ == 0) idle_.notify_all();
}

void Disk::note_error(std::error_code error, bool reading) {
  ++errors_;
  if (reading && readable() && ++failed_reads_ < kMostFailedReads) return;
  if (healthy_.exchange(false) && logs_failures_) {
    log::error("cannot {} the store {}: {}; nothing new is cached until it works again",
               reading ? "read" : "write", name_, error.message());
  }
}

}  // namespace larder::store
