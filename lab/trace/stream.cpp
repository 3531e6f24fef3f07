#include "lab/trace/stream.hpp"

#define ZLIB_CONST
#include <iconv.h>
#include <zlib.h>
#include <zstd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>

#include "base/error.hpp"

namespace larder::trace {
namespace {

using namespace std::string_view_literals;

// A stream that transforms another.
class Filter : public Stream {
 public:
  Filter(Window from, std::string name) : from_(std::move(from)), name_(std::move(name)) {}
  Filter(const Filter&) = delete;
  Filter& operator=(const Filter&) = delete;

 protected:
  UserError damaged(std::string_view kind, std::string_view cause) const {
    return UserError("{}: the {} data is damaged: {}", name_, kind, cause);
  }

  Window from_;

 private:
  std::string name_;
};

class Unzstd final : public Filter {
 public:
  Unzstd(Window from, std::string name) : Filter(std::move(from), std::move(name)) {
    constexpr int kLongestWindow = 31;  // What `zstd --long=31` writes.
    ZSTD_DCtx_setParameter(context_.get(), ZSTD_d_windowLogMax, kLongestWindow);
  }

  std::size_t read(std::span<char> into) override {
    ZSTD_outBuffer out{into.data(), into.size(), 0};
    while (out.pos == 0) {
      const std::string_view bytes = from_.peek(1);
      if (bytes.empty() && !in_frame_) break;
      ZSTD_inBuffer in{bytes.data(), bytes.size(), 0};
      const std::size_t result = ZSTD_decompressStream(context_.get(), &out, &in);
      if (ZSTD_isError(result) != 0) throw damaged("zstd", ZSTD_getErrorName(result));
      from_.skip(in.pos);
      in_frame_ = result != 0;
      if (bytes.empty() && out.pos == 0 && in_frame_) throw damaged("zstd", "it ends early");
    }
    return out.pos;
  }

 private:
  std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context_{ZSTD_createDCtx(), ZSTD_freeDCtx};
  bool in_frame_ = false;
};

class Gunzip final : public Filter {
 public:
  Gunzip(Window from, std::string name) : Filter(std::move(from), std::move(name)) {
    constexpr int kGzipWrapper = 16;
    if (inflateInit2(&state_, MAX_WBITS + kGzipWrapper) != Z_OK) throw std::bad_alloc();
  }
  ~Gunzip() override { inflateEnd(&state_); }

  std::size_t read(std::span<char> into) override {
    state_.next_out = reinterpret_cast<Bytef*>(into.data());
    state_.avail_out = into.size();
    while (state_.avail_out == into.size()) {
      const std::string_view bytes = from_.peek(1);
      if (bytes.empty() && !in_member_) break;
      state_.next_in = reinterpret_cast<const Bytef*>(bytes.data());
      state_.avail_in = bytes.size();
      const int result = inflate(&state_, Z_NO_FLUSH);
      if (result != Z_OK && result != Z_STREAM_END) {
        throw damaged("gzip", state_.msg != nullptr ? state_.msg : "it ends early");
      }
      from_.skip(bytes.size() - state_.avail_in);
      in_member_ = result == Z_OK;
      if (!in_member_) inflateReset(&state_);  // `cat a.gz b.gz` is a gzip file too.
    }
    return into.size() - state_.avail_out;
  }

 private:
  z_stream state_{};
  bool in_member_ = false;
};

class ToUtf8 final : public Filter {
 public:
  ToUtf8(Window from, const std::string& name, const char* encoding)
      : Filter(std::move(from), name), encoding_(encoding), state_(iconv_open("UTF-8", encoding)) {
    if (reinterpret_cast<std::intptr_t>(state_) == -1) {
      throw UserError("{}: this system cannot decode {}: save the file as UTF-8", name, encoding);
    }
  }
  ~ToUtf8() override { iconv_close(state_); }

  std::size_t read(std::span<char> into) override {
    constexpr std::size_t kLongestCharacter = 4;
    const std::string_view bytes = from_.peek(kLongestCharacter);
    char* in = const_cast<char*>(bytes.data());
    char* out = into.data();
    std::size_t in_left = bytes.size();
    std::size_t out_left = into.size();
    iconv(state_, &in, &in_left, &out, &out_left);
    if (!bytes.empty() && in_left == bytes.size()) throw damaged(encoding_, "a broken character");
    from_.skip(bytes.size() - in_left);
    return into.size() - out_left;
  }

 private:
  const char* encoding_;
  iconv_t state_;
};

class PlainLineEnds final : public Stream {
 public:
  explicit PlainLineEnds(Window from) : from_(std::move(from)) {}

  std::size_t read(std::span<char> into) override {
    std::size_t written = 0;
    while (written < into.size()) {
      const std::string_view bytes = from_.peek(1).substr(0, into.size() - written);
      if (bytes.empty()) break;
      const std::string_view run = bytes.substr(0, bytes.find('\r'));
      written += run.copy(into.data() + written, run.size());
      from_.skip(run.size());
      if (run.size() == bytes.size()) break;
      if (!from_.peek(2).starts_with("\r\n")) into[written++] = '\n';
      from_.skip(1);
    }
    return written;
  }

 private:
  Window from_;
};

bool is_zstd(std::string_view head) {
  const bool skippable_frame =  // pzstd starts with one.
      head.size() >= 4 && (head[0] & 0xf0) == 0x50 && head.substr(1, 3) == "\x2a\x4d\x18";
  return skippable_frame || head.starts_with("\x28\xb5\x2f\xfd");
}

void refuse_other_containers(std::string_view head, const std::string& name) {
  struct Container {
    std::size_t offset;
    std::string_view magic, what, cure;
  };
  constexpr auto kContainers = std::to_array<Container>({
      {0, "\xfd\x37zXZ\0"sv, "compressed with xz", "pipe it through xzcat, and name the trace -"},
      {4, "1AY&SY", "compressed with bzip2", "pipe it through bzcat, and name the trace -"},
      {0, "\x04\x22\x4d\x18", "compressed with lz4",
       "pipe it through lz4cat, and name the trace -"},
      {0, "PK\x03\x04", "a zip archive or a spreadsheet", "unpack it, or save it as CSV"},
      {257, "ustar\0"sv, "a tar archive", "unpack it"},
      {257, "ustar  \0"sv, "a tar archive", "unpack it"},
  });
  for (const auto& [offset, magic, what, cure] : kContainers) {
    if (head.size() > offset && head.substr(offset).starts_with(magic)) {
      throw UserError("{} is {}: {}", name, what, cure);
    }
  }
}

// Without a byte-order mark, UTF-16 shows as text in which every other byte is zero.
bool is_widened_text(std::string_view head, std::size_t low_byte) {
  const std::size_t units = std::min<std::size_t>(head.size() / 2, 32);
  std::size_t plain = 0;
  for (std::size_t i = 0; i < units; ++i) {
    const auto low = static_cast<unsigned char>(head[2 * i + low_byte]);
    if (low >= '\t' && head[2 * i + 1 - low_byte] == 0) ++plain;
  }
  return units > 0 && plain * 4 >= units * 3;
}

const char* wide_encoding(std::string_view head) {
  if (head.starts_with("\xff\xfe\0\0"sv)) return "UTF-32LE";
  if (head.starts_with("\0\0\xfe\xff"sv)) return "UTF-32BE";
  if (head.starts_with("\xff\xfe") || is_widened_text(head, 0)) return "UTF-16LE";
  if (head.starts_with("\xfe\xff") || is_widened_text(head, 1)) return "UTF-16BE";
  return nullptr;
}

constexpr std::size_t kMagicBytes = 512;

}  // namespace

Window::Window(std::unique_ptr<Stream> stream)
    : stream_(std::move(stream)), buffer_(kLargest + 4096) {}

void Window::refill(std::size_t bytes) {
  LARDER_INVARIANT(bytes <= kLargest);
  if (ended_) return;
  std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
  end_ -= begin_;
  begin_ = 0;
  while (end_ < bytes && !ended_) {
    const std::size_t count = stream_->read(std::span(buffer_).subspan(end_));
    end_ += count;
    ended_ = count == 0;
  }
}

Window decompressed(Window window, const std::string& name) {
  const std::string_view head = window.peek(kMagicBytes);
  if (is_zstd(head)) {
    window = Window(std::make_unique<Unzstd>(std::move(window), name));
  } else if (head.starts_with("\x1f\x8b\x08")) {
    window = Window(std::make_unique<Gunzip>(std::move(window), name));
  }
  refuse_other_containers(window.peek(kMagicBytes), name);
  return window;
}

Window with_plain_line_ends(Window window) {
  return Window(std::make_unique<PlainLineEnds>(std::move(window)));
}

Window decoded(Window window, const std::string& name) {
  const char* encoding = wide_encoding(window.peek(kMagicBytes));
  if (encoding == nullptr) return window;
  return Window(std::make_unique<ToUtf8>(std::move(window), name, encoding));
}

}  // namespace larder::trace
