#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>

namespace larder::trace {

// An open file or pipe. It stays open between passes, so a log may rotate meanwhile.
class File {
 public:
  // "-" is standard input. Throws UserError, as do the other calls.
  explicit File(const std::string& path);
  ~File();
  File(const File&) = delete;
  File& operator=(const File&) = delete;

  // Copies a pipe to a nameless temporary file, so that it can be read more than once.
  void spool();

  // Returns 0 at the end. Threads may read a file at once; a pipe ignores `offset`.
  std::size_t read(std::uint64_t offset, std::span<char> into) const;

  const std::string& name() const { return name_; }
  // As it was when opened. Unknown for a pipe.
  std::optional<std::uint64_t> size() const { return size_; }

 private:
  std::string name_;
  int descriptor_ = -1;
  std::uint64_t start_ = 0;
  std::optional<std::uint64_t> size_;
};

}  // namespace larder::trace
