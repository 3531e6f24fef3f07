#pragma once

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

 private:
  virtual void submit(DiskRequest request) = 0;
};

}  // namespace larder::store
