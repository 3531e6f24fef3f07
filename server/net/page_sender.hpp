#pragma once

#include <cstddef>
#include <span>
#include <string_view>

#include "base/units.hpp"

namespace larder::net {

// The most pieces that one system call is given to send.
inline constexpr std::size_t kMaxGathered = 24;

// Zero-copy sending on one socket, with vmsplice(2) and splice(2) through the thread's pipe. The
// kernel may read the pages until the other side has received them.
class PageSender {
 public:
  // Takes the thread's three descriptors now, and not under load, when they may be scarce.
  static void prepare_thread();

  // Returns how many bytes the socket took. After zero the caller should try an ordinary write,
  // which also tells a full socket from a broken one.
  std::size_t send(int socket, std::span<const std::string_view> pieces);

 private:
  // Pinning pages that the socket has no room for is wasted work, so this follows what it took.
  std::size_t batch_size_ = 256 * kKiB;
  bool was_full_ = false;
};

}  // namespace larder::net
