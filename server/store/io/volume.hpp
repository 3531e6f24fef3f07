#pragma once

#include <memory>
#include <optional>
#include <string>

#include "server/store/io/disk.hpp"
#include "server/store/journal/format.hpp"
#include "server/store/options.hpp"

namespace larder::store {

// The file in a store's directory.
inline constexpr std::string_view kStoreFileName = "larder.store";

// The file or block device under a store, held against other processes. Failures throw UserError.
class Volume {
 public:
  // Changes nothing that exists. What it creates is removed again unless `keep` is called.
  explicit Volume(const Options& options);
  ~Volume();
  Volume(const Volume&) = delete;
  Volume& operator=(const Volume&) = delete;

  Disk& disk() { return *disk_; }
  const std::string& backend() const { return backend_; }

  // The superblock, or none if the volume is blank or holds a store that is past reading.
  // Refuses a newer format and whatever is not a store.
  std::optional<Superblock> identify();
  // Makes sure of `size` bytes.
  void reserve(std::uint64_t size);
  // Gives back what a file has beyond `size` bytes.
  void trim(std::uint64_t size);
  void keep() { created_.clear(); }
  // Closes the disk and lets another process in.
  void close();

 private:
  void open_directory(const Options& options);
  void open_descriptor(const std::filesystem::path& path, int flags);
  void start_device(IoBackend io);
  std::uint64_t length() const;
  void undo_creation();

  std::string name_;
  std::string backend_ = "custom";
  int descriptor_ = -1;
  bool is_block_device_ = false;
  std::vector<std::filesystem::path> created_;  // The innermost first.
  std::unique_ptr<Disk> disk_;
};

}  // namespace larder::store
