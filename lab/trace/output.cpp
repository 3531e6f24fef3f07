#include "lab/trace/output.hpp"

#define ZLIB_CONST
#include <unistd.h>
#include <zlib.h>
#include <zstd.h>

#include <array>
#include <cerrno>
#include <cstring>
#include <utility>

#include "base/error.hpp"

namespace larder::trace {

class Output::Compressor {
 public:
  virtual ~Compressor() = default;
  // What is ready to be written, which may be nothing until `is_last`.
  virtual std::string pack(std::string_view bytes, bool is_last) = 0;

 protected:
  std::array<char, 65'536> block_;
};

namespace {

class Zstd final : public Output::Compressor {
 public:
  Zstd() { ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_checksumFlag, 1); }

  std::string pack(std::string_view bytes, bool is_last) override {
    std::string packed;
    ZSTD_inBuffer in{bytes.data(), bytes.size(), 0};
    std::size_t unflushed = 0;
    do {
      ZSTD_outBuffer out{block_.data(), block_.size(), 0};
      unflushed =
          ZSTD_compressStream2(context_.get(), &out, &in, is_last ? ZSTD_e_end : ZSTD_e_continue);
      if (ZSTD_isError(unflushed) != 0) throw UserError("zstd: {}", ZSTD_getErrorName(unflushed));
      packed.append(block_.data(), out.pos);
    } while (in.pos < in.size || (is_last && unflushed > 0));
    return packed;
  }

 private:
  std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context_{ZSTD_createCCtx(), ZSTD_freeCCtx};
};

class Gzip final : public Output::Compressor {
 public:
  Gzip() {
    constexpr int kGzipWrapper = 16;
    if (deflateInit2(&state_, Z_DEFAULT_COMPRESSION, Z_DEFLATED, MAX_WBITS + kGzipWrapper,
                     MAX_MEM_LEVEL, Z_DEFAULT_STRATEGY) != Z_OK) {
      throw std::bad_alloc();
    }
  }
  ~Gzip() override { deflateEnd(&state_); }

  std::string pack(std::string_view bytes, bool is_last) override {
    std::string packed;
    state_.next_in = reinterpret_cast<const Bytef*>(bytes.data());
    state_.avail_in = bytes.size();
    do {
      state_.next_out = reinterpret_cast<Bytef*>(block_.data());
      state_.avail_out = block_.size();
      deflate(&state_, is_last ? Z_FINISH : Z_NO_FLUSH);
      packed.append(block_.data(), block_.size() - state_.avail_out);
    } while (state_.avail_out == 0);
    return packed;
  }

 private:
  z_stream state_{};
};

}  // namespace

Output::Output(const std::string& path) : name_(path == "-" ? "standard output" : path) {
  if (path.ends_with(".zst")) compressor_ = std::make_unique<Zstd>();
  if (path.ends_with(".gz")) compressor_ = std::make_unique<Gzip>();
  std::error_code ignored;
  const auto status = std::filesystem::status(path, ignored);
  if (path == "-") {
    file_ = ::fdopen(::dup(STDOUT_FILENO), "w");
  } else if (path.empty() || (exists(status) && !is_regular_file(status))) {
    file_ = std::fopen(path.c_str(), "we");
  } else {
    // Renaming onto a symbolic link would replace the link.
    target_ = exists(status) ? std::filesystem::canonical(path) : std::filesystem::path(path);
    // The draft waits for the first write, so that an interrupted run leaves nothing behind.
    if (::access(absolute(target_).parent_path().c_str(), W_OK | X_OK) == 0) return;
  }
  if (file_ == nullptr) fail();
}

Output::~Output() {
  if (file_ != nullptr) std::fclose(file_);
  if (!draft_.empty()) ::unlink(draft_.c_str());
}

void Output::write(std::string_view bytes) {
  put(compressor_ ? compressor_->pack(bytes, false) : bytes);
}

void Output::commit() {
  put(compressor_ ? compressor_->pack({}, true) : "");
  if (std::fclose(std::exchange(file_, nullptr)) != 0) fail();
  if (!draft_.empty() && std::rename(draft_.c_str(), target_.c_str()) != 0) fail();
  draft_.clear();
}

void Output::put(std::string_view bytes) {
  if (file_ == nullptr) {
    draft_ = fmt::format("{}.{}.part", target_.string(), ::getpid());
    file_ = std::fopen(draft_.c_str(), "wxe");
    if (file_ == nullptr) fail();
  }
  if (!bytes.empty() && std::fwrite(bytes.data(), bytes.size(), 1, file_) != 1) fail();
}

void Output::fail() const {
  throw UserError("cannot write {}: {}", name_, std::strerror(errno));
}

}  // namespace larder::trace
