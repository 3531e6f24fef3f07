#pragma once

#include <cstring>
#include <memory>
#include <span>

#include "lab/live/message.hpp"

namespace larder::live {

// Bytes that have arrived on a connection and are not yet parsed.
class Inbox {
 public:
  // Where to receive. Never empty unless the parser has failed.
  std::span<char> room() { return {bytes_.get() + size_, MessageParser::kBufferBytes - size_}; }
  void received(std::size_t count) { size_ += count; }

  void feed(MessageParser& parser) {
    const std::size_t taken = parser.feed({bytes_.get(), size_});
    size_ -= taken;
    std::memmove(bytes_.get(), bytes_.get() + taken, size_);
  }

  bool empty() const { return size_ == 0; }
  void clear() { size_ = 0; }

 private:
  // Left untouched, so that a thousand quiet connections cost little memory.
  std::unique_ptr<char[]> bytes_ =
      std::make_unique_for_overwrite<char[]>(MessageParser::kBufferBytes);
  std::size_t size_ = 0;
};

}  // namespace larder::live
