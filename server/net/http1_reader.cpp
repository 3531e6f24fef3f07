#include "server/net/http1_reader.hpp"

#include <algorithm>
#include <cstring>

namespace larder::net {
namespace {

// This also limits a chunk's size line, and the trailers.
constexpr std::size_t kBodyBuffer = 64 * kKiB;

using Bytes = std::unique_ptr<char[]>;

// Every fetch needs a buffer of this size, which is too large for the allocator's thread cache.
thread_local Bytes spare_body_buffer;

Bytes new_buffer(std::size_t capacity) {
  if (capacity == kBodyBuffer && spare_body_buffer) return std::move(spare_body_buffer);
  return capacity > 0 ? std::make_unique_for_overwrite<char[]>(capacity) : nullptr;
}

}  // namespace

void Http1Reader::resize(std::size_t capacity) {
  const std::string_view kept = unread();
  if (capacity != capacity_) {
    Bytes resized = new_buffer(capacity);
    if (!kept.empty()) std::memcpy(resized.get(), kept.data(), kept.size());
    if (capacity_ == kBodyBuffer) spare_body_buffer = std::move(buffer_);
    buffer_ = std::move(resized);
    capacity_ = capacity;
  } else if (begin_ > 0 && !kept.empty()) {
    std::memmove(buffer_.get(), kept.data(), kept.size());
  }
  begin_ = 0;
  end_ = kept.size();
}

std::span<char> Http1Reader::room(std::size_t capacity) {
  // An empty buffer may shrink, so that an idle connection holds little.
  resize(begin_ == end_ ? capacity : std::max(capacity, capacity_));
  return {buffer_.get() + end_, capacity_ - end_};
}

Task<RawHead> Http1Reader::read_head(std::size_t max_size, Duration idle_timeout,
                                     Duration timeout) {
  using Problem = RawHead::Problem;
  HeadScanner scanner;
  std::optional<Duration> give_up;
  for (bool begun = false;; begun = true) {
    const HeadScanner::State state = scanner.scan(unread());
    if (state == HeadScanner::State::bare_line_feed) co_return RawHead{Problem::bare_line_feed};
    const bool complete = state == HeadScanner::State::complete;
    const std::string_view bytes = complete ? unread().substr(0, scanner.size()) : unread();
    if (bytes.size() > max_size) co_return RawHead{.problem = Problem::too_large, .bytes = bytes};
    if (complete) {
      begin_ += bytes.size();
      if (bytes.size() > 2) co_return RawHead{.bytes = bytes, .folded = scanner.folded()};
      scanner = {};  // An empty line before a message (RFC 9112, section 2.2).
      continue;
    }

    Duration time_left = idle_timeout;
    if (begun || !bytes.empty()) {
      const Duration now = stream_.loop().clock().monotonic();
      if (!give_up) give_up = now + timeout;
      time_left = *give_up - now;
    }
    ReadResult read{time_left > Duration(0) ? IoStatus::ok : IoStatus::timed_out};
    // Taking the buffer after the wait reuses one just freed, which is still in the CPU cache.
    if (read.status == IoStatus::ok && !buffer_)
      read.status = co_await stream_.await_bytes(time_left);
    if (read.status == IoStatus::ok) {
      const std::size_t wanted = bytes.size() == capacity_ ? 2 * capacity_ : 0;
      read = co_await stream_.read_some(room(std::max(wanted, head_buffer_)), time_left);
    }
    if (read.status != IoStatus::ok) co_return RawHead{Problem::io, read.status, unread()};
    end_ += read.size;
  }
}

Task<BodyPiece> Http1Reader::read_body(Duration timeout) {
  while (!parser_.done()) {
    if (begin_ < end_) {
      char* const start = buffer_.get() + begin_;
      const Http1Parser::BodyStep step = parser_.parse_body({start, end_ - begin_});
      if (step.malformed) co_return BodyPiece{IoStatus::failed};
      begin_ += step.consumed;
      if (step.produced > 0) co_return BodyPiece{IoStatus::ok, {start, step.produced}};
      if (step.consumed > 0) continue;
    }
    const std::span<char> into = room(kBodyBuffer);
    if (into.empty()) co_return BodyPiece{IoStatus::failed};
    const ReadResult read = co_await stream_.read_some(into, timeout);
    if (read.status == IoStatus::closed && !parser_.ends_at_close()) {
      co_return BodyPiece{IoStatus::failed};
    }
    if (read.status != IoStatus::ok) co_return BodyPiece{read.status};
    end_ += read.size;
  }
  co_return BodyPiece{IoStatus::closed};
}

}  // namespace larder::net
