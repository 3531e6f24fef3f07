#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace larder::trace {

// Bytes in order. Failures throw UserError.
class Stream {
 public:
  virtual ~Stream() = default;
  // Fills some of `into`, which has room for at least 16 bytes. Returns 0 only at the end.
  virtual std::size_t read(std::span<char> into) = 0;
};

// A window on a stream, so that a reader can look ahead before it takes.
class Window {
 public:
  static constexpr std::size_t kLargest = 256 * 1024;

  explicit Window(std::unique_ptr<Stream> stream);

  // At least `bytes` (up to kLargest) unless the stream ends first. Valid until the next peek.
  std::string_view peek(std::size_t bytes) {
    if (end_ - begin_ < bytes) refill(bytes);
    return {buffer_.data() + begin_, end_ - begin_};
  }
  void skip(std::size_t bytes) { begin_ += bytes; }

 private:
  void refill(std::size_t bytes);

  std::unique_ptr<Stream> stream_;
  std::vector<char> buffer_;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  bool ended_ = false;
};

// Undoes the gzip or zstd compression that the first bytes announce. `name` is for errors.
Window decompressed(Window window, const std::string& name);

// Turns UTF-16 and UTF-32 into UTF-8. Other bytes pass as they are.
Window decoded(Window window, const std::string& name);

// Turns CR LF, and a CR on its own, into LF.
Window with_plain_line_ends(Window window);

}  // namespace larder::trace
