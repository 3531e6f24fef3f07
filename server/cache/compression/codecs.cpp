#include "server/cache/compression/codecs.hpp"

#include <brotli/encode.h>
#include <zstd.h>

#define ZLIB_CONST
#include <zlib.h>

namespace larder::cache {
namespace {

const std::uint8_t* bytes_of(std::string_view text) {
  return reinterpret_cast<const std::uint8_t*>(text.data());
}

std::uint8_t* room_in(std::string& text) {
  return reinterpret_cast<std::uint8_t*>(text.data());
}

// Each gives the size written, or zero if it did not fit.
std::size_t to_gzip(std::string_view plain, std::string& out) {
  constexpr int kGzipWindow = 16 + MAX_WBITS;
  z_stream stream{.next_in = bytes_of(plain),
                  .avail_in = static_cast<uInt>(plain.size()),
                  .next_out = room_in(out),
                  .avail_out = static_cast<uInt>(out.size())};
  if (deflateInit2(&stream, 6, Z_DEFLATED, kGzipWindow, 8, Z_DEFAULT_STRATEGY) != Z_OK) return 0;
  const bool finished = deflate(&stream, Z_FINISH) == Z_STREAM_END;
  deflateEnd(&stream);
  return finished ? stream.total_out : 0;
}

std::size_t to_brotli(std::string_view plain, std::string& out) {
  std::size_t size = out.size();
  const bool finished = BrotliEncoderCompress(5, BROTLI_DEFAULT_WINDOW, BROTLI_DEFAULT_MODE,
                                              plain.size(), bytes_of(plain), &size, room_in(out));
  return finished ? size : 0;
}

// At this level the window stays within the 8 MiB that browsers allow (RFC 9659).
std::size_t to_zstd(std::string_view plain, std::string& out) {
  const std::size_t size = ZSTD_compress(out.data(), out.size(), plain.data(), plain.size(), 9);
  return ZSTD_isError(size) != 0 ? 0 : size;
}

}  // namespace

std::optional<std::string> compress(std::string_view plain, http::Coding coding) {
  if (plain.empty() || plain.size() > UINT32_MAX) return std::nullopt;
  std::string out(plain.size() - 1, '\0');
  const auto encode = coding == http::Coding::gzip ? to_gzip
                      : coding == http::Coding::br ? to_brotli
                                                   : to_zstd;
  out.resize(encode(plain, out));
  if (out.empty()) return std::nullopt;
  return out;
}

}  // namespace larder::cache
