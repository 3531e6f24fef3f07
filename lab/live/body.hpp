#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

namespace larder::live {

// An object's bytes, which follow from its id and size alone. The first eight hold the size,
// masked, so a client that knows only the id can check every byte and the length.
class Body {
 public:
  Body(std::uint64_t id, std::uint64_t size);

  std::uint64_t size() const { return size_; }
  // The bytes from `offset` on.
  void fill(std::uint64_t offset, std::span<char> into) const;
  std::string to_string() const;

 private:
  std::uint64_t word(std::uint64_t index) const;

  std::uint64_t size_;
  std::uint64_t masked_size_;
  std::uint64_t seed_;
};

// Checks a whole Body as it arrives, in pieces of any length.
class BodyChecker {
 public:
  explicit BodyChecker(std::uint64_t id) : id_(id) {}

  void feed(std::string_view bytes);

  std::uint64_t received() const { return received_; }
  // True once a byte has arrived that the object cannot hold.
  bool wrong() const { return wrong_; }
  // True when exactly the object has arrived.
  bool whole() const;

 private:
  Body expected() const;

  std::uint64_t id_;
  std::array<char, 8> first_{};
  std::uint64_t received_ = 0;
  bool wrong_ = false;
};

}  // namespace larder::live
