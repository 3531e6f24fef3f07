#include "base/hash.hpp"

#include <xxhash.h>

#include <bit>

namespace larder {

static_assert(std::endian::native == std::endian::little, "stored hashes assume little-endian");

std::uint64_t hash64(std::string_view bytes, std::uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

std::uint64_t hash64(std::uint64_t value, std::uint64_t seed) {
  return XXH3_64bits_withSeed(&value, sizeof value, seed);
}

}  // namespace larder
