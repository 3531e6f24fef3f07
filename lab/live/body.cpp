#include "lab/live/body.hpp"

#include <algorithm>
#include <bit>
#include <cstring>

#include "base/hash.hpp"

namespace larder::live {
namespace {

constexpr std::size_t kWord = sizeof(std::uint64_t);

std::uint64_t size_mask(std::uint64_t id) {
  return hash64(id);
}

}  // namespace

Body::Body(std::uint64_t id, std::uint64_t size)
    : size_(size), masked_size_(size ^ size_mask(id)), seed_(hash64(id, size)) {}

// Each step can be undone, so no two words after the first are equal: a moved block always shows.
std::uint64_t Body::word(std::uint64_t index) const {
  if (index == 0) return masked_size_;
  const std::uint64_t spread = seed_ + index * 0x9e3779b97f4a7c15;
  return (spread ^ (spread >> 32)) * 0xd6e8feb86659fd93;
}

void Body::fill(std::uint64_t offset, std::span<char> into) const {
  const Body body = *this;  // A local copy cannot alias `into`, so it stays in registers.
  std::uint64_t index = offset / kWord;
  const auto copy_part = [&](std::size_t skipped) {
    const auto bytes = std::bit_cast<std::array<char, kWord>>(body.word(index++));
    const std::size_t count = std::min(kWord - skipped, into.size());
    std::copy_n(bytes.begin() + skipped, count, into.begin());
    into = into.subspan(count);
  };
  copy_part(offset % kWord);
  for (; into.size() >= kWord; into = into.subspan(kWord)) {
    const std::uint64_t value = body.word(index++);
    std::memcpy(into.data(), &value, kWord);
  }
  copy_part(0);
}

std::string Body::to_string() const {
  std::string bytes(size_, '\0');
  fill(0, bytes);
  return bytes;
}

Body BodyChecker::expected() const {
  if (received_ < kWord) return {id_, received_};
  return {id_, std::bit_cast<std::uint64_t>(first_) ^ size_mask(id_)};
}

void BodyChecker::feed(std::string_view bytes) {
  for (; received_ < kWord && !bytes.empty(); bytes.remove_prefix(1)) {
    first_[received_++] = bytes.front();
  }
  const Body body = expected();
  constexpr std::uint64_t kBeyondAnySize = std::uint64_t{1} << 56;
  wrong_ = wrong_ || body.size() >= kBeyondAnySize || received_ + bytes.size() > body.size();
  std::array<char, 4096> right;
  while (!bytes.empty()) {
    const std::size_t count = std::min(right.size(), bytes.size());
    body.fill(received_, std::span(right).first(count));
    wrong_ = wrong_ || !bytes.starts_with({right.data(), count});
    received_ += count;
    bytes.remove_prefix(count);
  }
}

bool BodyChecker::whole() const {
  const Body body = expected();
  if (wrong_ || received_ == 0 || received_ != body.size()) return false;
  return received_ >= kWord || body.to_string() == std::string_view(first_.data(), received_);
}

}  // namespace larder::live
