#include "server/net/page_sender.hpp"

#include <fcntl.h>
#include <sys/uio.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "server/net/descriptor.hpp"

namespace larder::net {
namespace {

constexpr std::size_t kMinBatch = 64 * kKiB;
// The largest pipe that an unprivileged process may have, by default.
constexpr std::size_t kMaxBatch = kMiB;

// The pipe is empty between sends, so all sockets of a thread can share it.
class Pipe {
 public:
  static Pipe& of_this_thread() {
    thread_local Pipe pipe;
    return pipe;
  }

  bool make_ready() { return !forbidden_ && (in_ || open()); }

  std::size_t fill(std::span<const iovec> pieces) {
    if (!make_ready()) return 0;
    const ssize_t size = ::vmsplice(in_.get(), pieces.data(), pieces.size(), SPLICE_F_NONBLOCK);
    // Some containers' filters refuse the call.
    if (size < 0) forbidden_ = errno == EPERM || errno == ENOSYS;
    return static_cast<std::size_t>(std::max<ssize_t>(size, 0));
  }

  // Drops what the socket does not take.
  std::size_t drain_to(int socket, std::size_t held) {
    const std::size_t sent = move_to(socket, held);
    if (sent < held && move_to(sink_.get(), held - sent) < held - sent) in_.reset();
    return sent;
  }

 private:
  bool open() {
    std::array<int, 2> ends{};
    if (::pipe2(ends.data(), O_CLOEXEC | O_NONBLOCK) != 0) return false;
    out_.reset(ends[0]);
    in_.reset(ends[1]);
    // If this fails, leftover bytes are dropped by replacing the pipe.
    sink_.reset(::open("/dev/null", O_WRONLY | O_CLOEXEC));
    // A user's pipes share a quota, and splicing through a small pipe is slower than copying.
    forbidden_ = ::fcntl(in_.get(), F_SETPIPE_SZ, static_cast<int>(kMaxBatch)) < 0;
    return !forbidden_;
  }

  std::size_t move_to(int target, std::size_t size) const {
    const ssize_t moved = ::splice(out_.get(), nullptr, target, nullptr, size, SPLICE_F_NONBLOCK);
    return static_cast<std::size_t>(std::max<ssize_t>(moved, 0));
  }

  Descriptor in_;
  Descriptor out_;
  Descriptor sink_;
  bool forbidden_ = false;
};

}  // namespace

void PageSender::prepare_thread() {
  Pipe::of_this_thread().make_ready();
}

std::size_t PageSender::send(int socket, std::span<const std::string_view> pieces) {
  if (std::exchange(was_full_, false)) return 0;
  std::array<iovec, kMaxGathered> batch;
  std::size_t count = 0;
  for (std::size_t size = 0; count < pieces.size() && size < batch_size_; ++count) {
    batch.at(count) = {const_cast<char*>(pieces[count].data()), pieces[count].size()};
    size += pieces[count].size();
  }
  Pipe& pipe = Pipe::of_this_thread();
  const std::size_t held = pipe.fill(std::span(batch).first(count));
  if (held == 0) return 0;
  const std::size_t sent = pipe.drain_to(socket, held);
  was_full_ = sent > 0 && sent < held;
  batch_size_ = std::clamp(sent < held ? sent : 2 * batch_size_, kMinBatch, kMaxBatch);
  return sent;
}

}  // namespace larder::net
