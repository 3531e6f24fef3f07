#pragma once

#include <sys/uio.h>

#include <cstddef>
#include <span>

#include "base/units.hpp"

namespace larder::net {

// Gives one socket pages of this process without copying them, with vmsplice(2) and splice(2)
// through a pipe that the thread shares. The socket may read them until the other side has them.
class PageSender {
 public:
  // Takes the thread's three descriptors now, and not under load, when they may be scarce.
  static void prepare_thread();

  // How many bytes the socket took. Zero leaves them to an ordinary write, which also tells a full
  // socket from a broken one.
  std::size_t send(int socket, std::span<iovec> pieces);

 private:
  // Pinning pages that a full socket then leaves is wasted, so this follows what it takes.
  std::size_t offer_ = 256 * kKiB;
  bool was_full_ = false;
};

}  // namespace larder::net
