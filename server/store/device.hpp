#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <system_error>

namespace larder::store {

inline constexpr std::uint64_t kBlockSize = 4096;

// The disk, in three calls. Any thread may call, and no call waits for the disk.
//
// Offsets, lengths and buffer addresses are multiples of kBlockSize. A buffer must live until its
// `done` has run: once, on any thread, perhaps inline. A short transfer is an error. The store
// destroys a device only when nothing is in flight.
class Device {
 public:
  using Done = std::function<void(std::error_code)>;

  virtual ~Device() = default;

  virtual void read(std::uint64_t offset, std::span<char> into, Done done) = 0;
  virtual void write(std::uint64_t offset, std::span<const char> bytes, Done done) = 0;
  // Makes durable every write that had finished before the call. Until then a crash may drop, tear
  // or reorder them.
  virtual void sync(Done done) = 0;
};

}  // namespace larder::store
