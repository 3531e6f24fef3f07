#include "policies/ring/packing.hpp"

#include "base/error.hpp"
#include "base/hash.hpp"

namespace larder::ring {
namespace {

constexpr std::size_t kWordBytes = 8;

std::uint64_t word_in(std::string_view bytes) {
  std::uint64_t value = 0;
  for (std::size_t i = 0; i < kWordBytes; ++i) {
    value |= std::uint64_t{static_cast<std::uint8_t>(bytes[i])} << (8 * i);
  }
  return value;
}

}  // namespace

Packer::Packer(const Format& format) : bytes_(format.magic) {
  bytes_.push_back(static_cast<char>(format.version));
}

void Packer::number(std::uint64_t value) {
  for (; value >= 0x80; value >>= 7) bytes_.push_back(static_cast<char>(value | 0x80));
  bytes_.push_back(static_cast<char>(value));
}

void Packer::word(std::uint64_t value) {
  for (std::size_t i = 0; i < kWordBytes; ++i) {
    bytes_.push_back(static_cast<char>(value >> (8 * i)));
  }
}

void Packer::text(std::string_view value) {
  number(value.size());
  bytes_ += value;
}

std::string Packer::finish() && {
  word(hash64(bytes_));
  return std::move(bytes_);
}

Unpacker::Unpacker(const Format& format, std::string_view bytes)
    : name_(format.name), rest_(bytes) {
  if (!bytes.starts_with(format.magic)) fail(fmt::format("it does not start {}", format.magic));
  take(format.magic.size());
  if (const unsigned version = static_cast<std::uint8_t>(take(1)[0]); version != format.version) {
    fail(fmt::format("it has format {}, and this release reads {}", version, format.version));
  }
  if (rest_.size() < kWordBytes) fail("it is cut short");
  rest_.remove_suffix(kWordBytes);
  const std::size_t checked = bytes.size() - kWordBytes;
  if (hash64(bytes.substr(0, checked)) != word_in(bytes.substr(checked))) {
    fail("its checksum is wrong");
  }
}

std::uint64_t Unpacker::number(std::string_view what, std::uint64_t most) {
  std::uint64_t value = 0;
  for (unsigned shift = 0;; shift += 7) {
    const auto byte = static_cast<std::uint8_t>(take(1)[0]);
    if (shift == 63 && byte > 1) fail(fmt::format("{} has over 64 bits", what));
    value |= std::uint64_t{byte & 0x7FU} << shift;
    if (byte < 0x80) break;
  }
  if (value > most) fail(fmt::format("{} is {}, and may be at most {}", what, value, most));
  return value;
}

std::uint64_t Unpacker::word() {
  return word_in(take(kWordBytes));
}

std::string Unpacker::text(std::string_view what, std::size_t most) {
  return std::string(take(number(what, most)));
}

void Unpacker::finish() const {
  if (!rest_.empty()) fail("it has bytes after its end");
}

void Unpacker::fail(std::string_view why) const {
  throw UserError("cannot read the {}: {}", name_, why);
}

std::string_view Unpacker::take(std::size_t count) {
  if (count > rest_.size()) fail("it is cut short");
  const std::string_view taken = rest_.substr(0, count);
  rest_.remove_prefix(count);
  return taken;
}

}  // namespace larder::ring
