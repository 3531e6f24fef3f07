#include "lab/trace/file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <filesystem>
#include <memory>
#include <vector>

#include "base/error.hpp"
#include "base/units.hpp"

namespace larder::trace {

File::File(const std::string& path)
    : name_(path == "-" ? "standard input" : path),
      descriptor_(path == "-" ? ::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                              : ::open(path.c_str(), O_RDONLY | O_CLOEXEC)) {
  if (descriptor_ < 0) throw UserError("cannot open {}: {}", name_, std::strerror(errno));
  struct stat status{};
  if (::fstat(descriptor_, &status) != 0 || !S_ISREG(status.st_mode)) return;
  // A shell may hand over standard input part-read.
  start_ = std::clamp<off_t>(::lseek(descriptor_, 0, SEEK_CUR), 0, status.st_size);
  size_ = status.st_size - start_;
}

File::~File() {
  ::close(descriptor_);
}

void File::spool() {
  if (size_) return;
  const std::filesystem::path directory = std::filesystem::temp_directory_path();
  const auto failure = [&] {
    return UserError("cannot keep a copy of {} in {}: {}; set TMPDIR to another directory", name_,
                     directory.string(), std::strerror(errno));
  };
  std::string path = directory / "larder-trace-XXXXXX";
  const int descriptor = ::mkostemp(path.data(), O_CLOEXEC);
  if (descriptor < 0) throw failure();
  ::unlink(path.c_str());
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> copy(::fdopen(descriptor, "w"),
                                                             std::fclose);
  if (!copy) throw failure();
  std::vector<char> buffer(256 * kKiB);
  std::uint64_t copied = 0;
  while (const std::size_t count = read(copied, buffer)) {
    if (std::fwrite(buffer.data(), 1, count, copy.get()) != count) throw failure();
    copied += count;
  }
  if (std::fflush(copy.get()) != 0 || ::dup3(descriptor, descriptor_, O_CLOEXEC) < 0) {
    throw failure();
  }
  size_ = copied;
}

std::size_t File::read(std::uint64_t offset, std::span<char> into) const {
  if (size_) into = into.first(std::min<std::uint64_t>(into.size(), *size_ - offset));
  if (into.empty()) return 0;
  ssize_t count = 0;
  do {
    count =
        size_ ? ::pread(descriptor_, into.data(), into.size(), static_cast<off_t>(start_ + offset))
              : ::read(descriptor_, into.data(), into.size());
  } while (count < 0 && errno == EINTR);
  if (count < 0) throw UserError("cannot read {}: {}", name_, std::strerror(errno));
  if (count == 0 && size_) throw UserError("{} was truncated while it was being read", name_);
  return count;
}

}  // namespace larder::trace
