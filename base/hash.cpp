#include "base/hash.hpp"

#include <xxhash.h>
// Picks AVX2 or AVX-512 at run time, for the same hashes.
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h>
#endif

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
