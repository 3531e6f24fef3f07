#include "server/cluster/etcd/state_files.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <fstream>

#include "base/error.hpp"
#include "base/units.hpp"
#include "policies/ring/packing.hpp"

namespace larder::cluster::etcd {
namespace {

namespace fs = std::filesystem;

constexpr ring::Format kFileFormat{"file", "LCST", 1};
constexpr std::uint64_t kLargestFile = 16 * kMiB;

void sync_path(const fs::path& path) {
  const int descriptor = ::open(path.c_str(), O_RDONLY | O_CLOEXEC);
  const int error = descriptor < 0 || ::fsync(descriptor) != 0 ? errno : 0;
  if (descriptor >= 0) ::close(descriptor);
  if (error != 0) throw std::system_error(error, std::system_category());
}

void replace_file(const fs::path& file, std::string_view bytes) {
  if (fs::create_directories(file.parent_path())) sync_path(file.parent_path() / "..");
  const fs::path draft = file.string() + ".new";
  std::ofstream out(draft, std::ios::binary);
  out << bytes;
  out.close();
  if (!out) throw std::system_error(errno, std::system_category());
  sync_path(draft);
  fs::rename(draft, file);
  sync_path(file.parent_path());
}

}  // namespace

StateFiles::StateFiles(fs::path directory, std::string cluster)
    : directory_(std::move(directory)), cluster_(std::move(cluster)) {}

void StateFiles::load(const std::string& name,
                      const std::function<void(std::string_view)>& use) const {
  if (directory_.empty()) return;
  const fs::path file = directory_ / name;
  std::error_code error;
  const std::uintmax_t size = fs::file_size(file, error);
  if (error == std::errc::no_such_file_or_directory) return;
  try {
    if (error) throw UserError("{}", error.message());
    if (size > kLargestFile) throw UserError("it is too large");
    std::string bytes(size, '\0');
    std::ifstream stream(file, std::ios::binary);
    if (!stream.read(bytes.data(), static_cast<std::streamsize>(size))) {
      throw UserError("{}", std::system_category().message(errno));
    }
    ring::Unpacker in(kFileFormat, bytes);
    if (const std::string cluster = in.text("its cluster", size); cluster != cluster_) {
      throw UserError("it is of the cluster {}", cluster);
    }
    use(in.text("its size", size));
  } catch (const UserError& fault) {
    log::warning("ignoring {}: {}", file.string(), fault.what());
  }
}

void StateFiles::save(const std::string& name, std::string bytes, std::function<void()> done) {
  {
    const std::lock_guard lock(mutex_);
    if (!directory_.empty()) waiting_[name] = std::move(bytes);
    if (done) callbacks_.push_back(std::move(done));
  }
  writer_.submit([this] { write_what_waits(); });  // If one is queued, that one will do.
}

void StateFiles::write_what_waits() {
  std::unique_lock lock(mutex_);
  const auto files = std::exchange(waiting_, {});
  const auto callbacks = std::exchange(callbacks_, {});
  lock.unlock();
  for (const auto& [name, bytes] : files) {
    ring::Packer out(kFileFormat);
    out.text(cluster_);
    out.text(bytes);
    try {
      replace_file(directory_ / name, std::move(out).finish());
      complaint_.drop();
    } catch (const std::system_error& error) {
      complaint_.raise(fmt::format("cannot save the cluster's state in {}: {}", directory_.string(),
                                   error.code().message()));
    }
  }
  for (const auto& done : callbacks) done();
}

}  // namespace larder::cluster::etcd
