#pragma once

#include <memory>
#include <string_view>

#include "server/net/body_piece.hpp"
#include "server/net/http1_parser.hpp"
#include "server/net/stream.hpp"

namespace larder::net {

struct RawHead {
  enum class Problem { none, io, too_large, bare_line_feed };

  Problem problem = Problem::none;
  IoStatus io = IoStatus::ok;
  // The whole head, or what has come of it. Valid until the next read.
  std::string_view bytes;
  bool folded = false;
};

// Reads HTTP/1.1 messages from a stream: read_head(), then parser(), then read_body().
class Http1Reader {
 public:
  // `head_buffer` is how much is read at once while a head is awaited.
  Http1Reader(Stream& stream, std::size_t head_buffer)
      : stream_(stream), head_buffer_(head_buffer) {}

  // Waits `idle_timeout` for the first byte, and from then `timeout` for all the rest.
  Task<RawHead> read_head(std::size_t max_size, Duration idle_timeout, Duration timeout);
  Http1Parser& parser() { return parser_; }
  Task<BodyPiece> read_body(Duration timeout);

  // What has been read and not yet consumed.
  std::string_view unread() const { return {buffer_.get() + begin_, end_ - begin_}; }
  // Frees the buffer, which must hold nothing unread.
  void release() { resize(0); }

 private:
  void resize(std::size_t capacity);
  std::span<char> room(std::size_t capacity);

  Stream& stream_;
  std::size_t head_buffer_;
  Http1Parser parser_;
  std::unique_ptr<char[]> buffer_;
  std::size_t capacity_ = 0;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
};

}  // namespace larder::net
