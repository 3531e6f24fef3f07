#include "server/store/io/volume.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <thread>
#include <utility>

#include "base/error.hpp"
#include "base/log.hpp"
#include "server/store/io/file_device.hpp"
#include "server/store/ram/memory.hpp"

namespace larder::store {
namespace {

namespace fs = std::filesystem;

// File systems and volume managers put their signatures within this much of the start.
constexpr std::uint64_t kBlankPrefix = kMiB;

std::string describe(int error) {
  return std::generic_category().message(error);
}

// The kernel lets go of a killed process's files only once their writes have ended, so a busy
// store is tried for a little while. `attempt` gives an errno, or zero.
template <typename Attempt>
int retry_while(int busy, Attempt attempt) {
  int error = attempt();
  for (int tries = 0; error == busy && tries < 100; ++tries) {
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
    error = attempt();
  }
  return error;
}

// Learned policies keep their models beside the store, and a cluster its last ring.
void require_empty(const fs::path& directory) {
  for (const fs::directory_entry& entry : fs::directory_iterator(directory)) {
    const std::string name = entry.path().filename();
    if (entry.is_directory() && (name == "lost+found" || name == "models" || name == "cluster"))
      continue;
    throw UserError("{} is not a store: it holds '{}'; name an empty or a new directory",
                    directory.string(), name);
  }
}

// For a file of less than a block, which the device cannot read.
bool starts_like_a_store(int descriptor) {
  alignas(kBlockSize) std::array<char, kBlockSize> block{};
  const ssize_t size = ::pread(descriptor, block.data(), block.size(), 0);
  return size > 0 && starts_like_superblock({block.data(), static_cast<std::size_t>(size)});
}

// Makes a new file's name durable.
void sync_directory(const fs::path& path) {
  const int descriptor = ::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (descriptor < 0) return;
  ::fsync(descriptor);
  ::close(descriptor);
}

}  // namespace

Volume::Volume(const Options& options) : name_(options.path.string()) {
  if (options.device) {
    if (name_.empty()) name_ = "device";
    disk_ = std::make_unique<Disk>(options.device, name_);
    return;
  }
  if (name_.empty()) throw UserError("the store needs a path: a directory or a block device");
  try {
    is_block_device_ = fs::is_block_file(options.path);
    if (is_block_device_) {
      // Exclusive, which also fails if the device is mounted.
      open_descriptor(options.path, O_EXCL);
    } else {
      open_directory(options);
    }
    start_device(options.io);
  } catch (const fs::filesystem_error& error) {
    undo_creation();
    throw UserError("cannot use {} for the store: {}", name_, error.code().message());
  } catch (...) {
    undo_creation();
    throw;
  }
}

Volume::~Volume() {
  undo_creation();
}

void Volume::open_directory(const Options& options) {
  const fs::path file = options.path / kStoreFileName;
  if (fs::exists(options.path) && !fs::is_directory(options.path)) {
    throw UserError("{} is not a store: name a directory or a block device", name_);
  }
  const bool is_new = !fs::exists(file);
  if (is_new) {
    for (fs::path missing = fs::absolute(options.path); !fs::exists(fs::symlink_status(missing));
         missing = missing.parent_path()) {
      created_.push_back(missing);
    }
    fs::create_directories(options.path);
    require_empty(options.path);
  } else if (!fs::is_regular_file(file)) {
    throw UserError("{} is not a store: {} is not a regular file", name_, kStoreFileName);
  }
  open_descriptor(file, O_CREAT);
  if (is_new && length() == 0) {
    created_.insert(created_.begin(), file);
    sync_directory(options.path);
  }
}

void Volume::open_descriptor(const fs::path& path, int flags) {
  int error = retry_while(EBUSY, [&] {
    descriptor_ = ::open(path.c_str(), O_RDWR | O_CLOEXEC | flags, 0600);
    return descriptor_ < 0 ? errno : 0;
  });
  if (error == 0) {
    error = retry_while(EWOULDBLOCK,
                        [&] { return ::flock(descriptor_, LOCK_EX | LOCK_NB) < 0 ? errno : 0; });
  }
  if (error == EBUSY || error == EWOULDBLOCK) {
    throw UserError("the store {} is in use by another process; stop it, or name another store",
                    name_);
  }
  if (error != 0) throw UserError("cannot open the store {}: {}", name_, describe(error));
  // The page cache would hold a second copy, outside the stated RAM. Some file systems refuse.
  ::fcntl(descriptor_, F_SETFL, ::fcntl(descriptor_, F_GETFL) | O_DIRECT);
}

void Volume::start_device(IoBackend io) {
  std::error_code error;
  std::unique_ptr<Device> device;
  if (io != IoBackend::threads) device = make_uring_device(descriptor_, error);
  if (!device && io == IoBackend::uring) {
    throw UserError("io_uring is not available here: {}; use the I/O backend 'auto' or 'threads'",
                    error.message());
  }
  backend_ = to_string(device ? IoBackend::uring : IoBackend::threads);
  if (!device) device = make_thread_device(descriptor_);
  disk_ = std::make_unique<Disk>(std::move(device), name_);
}

std::optional<Superblock> Volume::identify() {
  const std::uint64_t readable = std::min(length(), kBlankPrefix) / kBlockSize;
  if (length() == 0) return std::nullopt;
  if (readable == 0 && starts_like_a_store(descriptor_)) {
    throw UserError(
        "the store {} is cut short, to {} bytes; delete {} to start with an empty store", name_,
        length(), (fs::path(name_) / kStoreFileName).string());
  }
  Memory memory(0);
  Buffer start(memory, std::max<std::uint64_t>(readable, 2) * kBlockSize);
  const auto read = [&](std::uint64_t blocks) {
    if (!disk_->read_now({Extent::at(0, blocks)}, start.span().first(blocks * kBlockSize))) {
      throw UserError("cannot read the store {}: {}", name_, disk_->last_error());
    }
  };
  std::ranges::fill(start.span(), '\0');
  if (readable > 0) read(std::min<std::uint64_t>(readable, 2));

  const std::array copies = {start.view().substr(0, kBlockSize),
                             start.view().substr(kBlockSize, kBlockSize)};
  std::optional<Superblock> newest;
  std::uint32_t version = 0;
  for (const std::string_view copy : copies) {
    const auto found = decode_superblock(copy);
    if (found) version = std::max(version, found->version);
    if (found && (!newest || found->generation > newest->generation)) newest = found;
  }
  const std::array claims = {claimed_version(copies[0]), claimed_version(copies[1])};
  if (!newest && claims[0] == claims[1]) version = claims[0].value_or(0);
  if (version > kFormatVersion) {
    throw UserError(
        "the store {} has format {}, and this Larder reads up to {}; upgrade, or name another "
        "store",
        name_, version, kFormatVersion);
  }
  // One that was cut short may have lost purges with the end of its journal.
  if (newest && newest->size <= length()) return newest;
  if (newest) {
    log::warning("the store {} is damaged, and starts empty: it is cut short, to {} of {} bytes",
                 name_, length(), newest->size);
    return std::nullopt;
  }
  if (claims[0] || claims[1]) {
    log::warning("the store {} is damaged, and starts empty", name_);
    return std::nullopt;
  }

  if (readable > 0) read(readable);
  if (readable > 0 && start.view().find_first_not_of('\0') == std::string_view::npos) {
    return std::nullopt;
  }
  throw UserError("{} holds something that is not a store; name another path{}", name_,
                  is_block_device_ ? ", or zero its first MiB to give it up" : "");
}

void Volume::reserve(std::uint64_t size) {
  if (descriptor_ < 0) return;
  const std::uint64_t old_length = length();
  if (is_block_device_) {
    if (size <= old_length) return;
    throw UserError("the device {} has {}, less than the store's size of {}", name_,
                    format_size(old_length), format_size(size));
  }
  struct statvfs space{};
  if (size > old_length && ::fstatvfs(descriptor_, &space) == 0 && space.f_blocks > 0 &&
      size - old_length > space.f_bavail * space.f_frsize) {
    throw UserError("the store {} needs {} more, and its file system has {} free; lower its size",
                    name_, format_size(size - old_length),
                    format_size(space.f_bavail * space.f_frsize));
  }
  if (::fallocate(descriptor_, 0, 0, static_cast<off_t>(size)) == 0) return;
  int error = errno;
  // Without preallocation the disk can run full later, which the store survives.
  if (size <= old_length) return;
  if (error == EOPNOTSUPP) {
    if (::ftruncate(descriptor_, static_cast<off_t>(size)) == 0) return;
    error = errno;
  }
  trim(old_length);
  throw UserError("cannot reserve {} for the store {}: {}", format_size(size), name_,
                  describe(error));
}

void Volume::trim(std::uint64_t size) {
  if (descriptor_ < 0 || is_block_device_ || length() <= size) return;
  if (::ftruncate(descriptor_, static_cast<off_t>(size)) < 0) {
    throw UserError("cannot shrink the store {}: {}", name_, describe(errno));
  }
}

void Volume::close() {
  if (disk_) disk_->close();
  // Unlocked by hand, since a child that was forked meanwhile shares the lock.
  if (descriptor_ >= 0) ::flock(descriptor_, LOCK_UN);
  if (descriptor_ >= 0) ::close(std::exchange(descriptor_, -1));
}

std::uint64_t Volume::length() const {
  if (descriptor_ < 0) return kMaxStoreSize;
  return static_cast<std::uint64_t>(std::max<off_t>(::lseek(descriptor_, 0, SEEK_END), 0));
}

void Volume::undo_creation() {
  std::error_code ignored;
  for (const fs::path& path : created_) fs::remove(path, ignored);
  close();
}

}  // namespace larder::store
