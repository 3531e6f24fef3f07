#pragma once

#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <string>

#include "server/store/write/extents.hpp"

namespace larder::store {

// A device as the store uses it: transfers over extents, counted, and watched for failure.
// Thread-safe.
class Disk {
 public:
  using Done = std::function<void(bool ok)>;

  Disk(std::shared_ptr<Device> device, std::string name)
      : device_(std::move(device)), name_(std::move(name)) {}
  ~Disk() { close(); }

  // The bytes are as long as the extents, which are not empty.
  void read(const Extents& extents, std::span<char> into, Done done);
  void write(const Extents& extents, std::span<const char> bytes, Done done) {
    write(extents, {}, bytes, std::move(done));
  }
  // The same from two buffers, of whole blocks each.
  void write(const Extents& extents, std::span<const char> first, std::span<const char> second,
             Done done);

  // These wait for the device.
  bool read_now(const Extents& extents, std::span<char> into);
  bool write_now(const Extents& extents, std::span<const char> bytes);
  bool sync_now();
  // Waits for the callbacks in flight and lets go of the device. Later calls fail at once.
  void close();

  // A failed write or sync makes the disk unhealthy, and so do several failed reads in a row.
  bool healthy() const { return healthy_; }
  bool readable() const { return failed_reads_ < kMostFailedReads; }
  void note_recovered();
  // Until this is called, a failure is the caller's to report.
  void log_failures() { logs_failures_ = true; }

  const std::string& name() const { return name_; }
  std::string last_error() const;
  std::uint64_t bytes_read() const { return bytes_read_; }
  std::uint64_t bytes_written() const { return bytes_written_; }
  std::uint64_t errors() const { return errors_; }

 private:
  static constexpr int kMostFailedReads = 4;
  struct Transfer;

  // If the disk is closed, it runs `done` and returns null.
  Transfer* begin(bool reading, Done done);
  Device::Done part_of(Transfer* transfer);
  void end_part(Transfer* transfer, std::error_code error);
  void finish(std::unique_ptr<Transfer> transfer);
  void note_error(std::error_code error, bool reading);

  std::shared_ptr<Device> device_;
  const std::string name_;
  mutable std::mutex mutex_;
  std::condition_variable idle_;
  std::uint64_t in_flight_ = 0;
  bool closed_ = false;
  std::error_code last_error_;

  std::atomic<bool> healthy_{true};
  std::atomic<bool> logs_failures_{false};
  std::atomic<int> failed_reads_{0};
  std::atomic<std::uint64_t> bytes_read_{0};
  std::atomic<std::uint64_t> bytes_written_{0};
  std::atomic<std::uint64_t> errors_{0};
};

}  // namespace larder::store
