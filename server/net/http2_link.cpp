#include "server/net/http2_link.hpp"

#include <algorithm>

namespace larder::net {
namespace {

constexpr std::size_t kSmallestOutput = 4 * kKiB;
// A connection that has had nothing to write for this long gives its buffers back.
constexpr Duration kKeepBuffers = std::chrono::seconds(1);

}  // namespace

std::size_t Http2Link::room() const {
  return full_size_ - std::min(full_size_, output_.size());
}

void Http2Link::flush() {
  serialise();
  writer_.notify();
}

void Http2Link::serialise() {
  while (!abandoned_ && !is_full()) {
    const std::uint8_t* bytes = nullptr;
    const ssize_t size = nghttp2_session_mem_send(session(), &bytes);
    if (size < 0) abandon();
    if (size <= 0) return;
    output_.append(reinterpret_cast<const char*>(bytes), static_cast<std::size_t>(size));
  }
}

// Gathers no more than the socket will take after `writing`, so that a client that stalls leaves
// little in our buffers.
void Http2Link::fit_output_to_socket(std::string& writing) {
  if (writing.size() < kSmallestOutput && full_size_ == kLargestOutput) return;
  const std::size_t room = stream.send_room();
  full_size_ = std::clamp(room - std::min(room, writing.size()), kSmallestOutput, kLargestOutput);
  if (room >= writing.size()) return;
  writing.shrink_to_fit();
  output_.shrink_to_fit();
}

Task<bool> Http2Link::write_frames() {
  std::string writing;
  bool holds_buffers = false;
  for (serialise(); !abandoned_ && !stream.loop().stopping(); serialise()) {
    if (!output_.empty()) {
      writing.swap(output_);
      output_.clear();
      holds_buffers = true;
      fit_output_to_socket(writing);
      const IoStatus status = co_await stream.write(writing, handler.limits().send_timeout);
      if (status != IoStatus::ok) co_return false;
    } else if (nghttp2_session_want_read(session()) == 0) {
      co_return true;
    } else {
      const Duration patience = holds_buffers ? kKeepBuffers : Signal::kForever;
      const bool woken = co_await writer_.wait(stream.loop(), patience);
      if (woken) continue;
      std::string().swap(writing);
      output_.shrink_to_fit();
      holds_buffers = false;
    }
  }
  co_return false;
}

void Http2Link::abandon() {
  abandoned_ = true;
  stream.cancel_write();
  writer_.notify();
}

}  // namespace larder::net
