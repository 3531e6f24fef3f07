#pragma once

#include <absl/container/inlined_vector.h>
#include <sys/uio.h>

#include "server/store/device.hpp"

namespace larder::store {

// One call of a Device, until it is done.
struct DiskRequest {
  enum class Kind { read, write, sync };

  Kind kind;
  std::uint64_t offset = 0;
  char* data = nullptr;
  std::size_t left = 0;
  Device::Done done;
};

// One system call: a request, or writes that lie end to end on the disk.
class DiskOperation {
 public:
  bool runs_into(const DiskRequest& next) const;
  void add(DiskRequest request);

  DiskRequest::Kind kind() const { return requests_.front().kind; }
  std::uint64_t offset() const { return requests_.front().offset; }
  std::span<const iovec> pieces() const { return {pieces_.data(), pieces_.size()}; }

 private:
  friend class QueuedDevice;

  absl::InlinedVector<DiskRequest, 2> requests_;
  absl::InlinedVector<iovec, 2> pieces_;
};

// A device whose callers only queue requests.
class QueuedDevice : public Device {
 public:
  void read(std::uint64_t offset, std::span<char> into, Done done) final {
    submit({DiskRequest::Kind::read, offset, into.data(), into.size(), std::move(done)});
  }
  void write(std::uint64_t offset, std::span<const char> bytes, Done done) final {
    submit({DiskRequest::Kind::write, offset, const_cast<char*>(bytes.data()), bytes.size(),
            std::move(done)});
  }
  void sync(Done done) final { submit({.kind = DiskRequest::Kind::sync, .done = std::move(done)}); }

 protected:
  // Takes the call's result: a count, or a negated errno. What is left undone is submitted again.
  void finish(DiskOperation& operation, std::int64_t result);

 private:
  virtual void submit(DiskRequest request) = 0;
};

}  // namespace larder::store
