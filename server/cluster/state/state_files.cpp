#include "server/cluster/state/state_files.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <fstream>

#include "base/error.hpp"
#include "base/hash.hpp"
#include "base/units.hpp"
#include "policies/ring/packing.hpp"

namespace larder::cluster {
namespace {

namespace fs = std::filesystem;

constexpr ring::Format kFileFormat{"file", "LCST", 1};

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

fs::path state_directory(const config::Config& config) {
  if (!config.cluster->state.empty()) return config.cluster->state;
  std::error_code missing;
  if (config.cluster->dispatcher || !is_directory(config.store.path, missing)) return {};
  return config.store.path / "cluster";
}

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
  save_latest(name, [bytes = std::move(bytes)] { return bytes; }, std::move(done));
}

void StateFiles::save_latest(const std::string& name, std::function<std::string()> make,
                             std::function<void()> done) {
  {
    const std::lock_guard lock(mutex_);
    if (!directory_.empty()) waiting_[name] = std::move(make);
    if (done) callbacks_.push_back(std::move(done));
  }
  writer_.submit(
      [this] { write_what_waits(); });  // If the queue is full, the job in it writes this too.
}

void StateFiles::write_what_waits() {
  std::unique_lock lock(mutex_);
  const auto files = std::exchange(waiting_, {});
  const auto callbacks = std::exchange(callbacks_, {});
  lock.unlock();
  for (const auto& [name, make] : files) {
    try {
      write_if_changed(name, make());
      save_error_.clear();
    } catch (const std::system_error& error) {
      save_error_.warn(fmt::format("cannot save the cluster's state in {}: {}", directory_.string(),
                                   error.code().message()));
    }
  }
  for (const auto& done : callbacks) done();
}

void StateFiles::write_if_changed(const std::string& name, const std::string& bytes) {
  const std::uint64_t hash = hash64(bytes);
  if (const auto last = written_.find(name); last != written_.end() && last->second == hash) return;
  written_.erase(name);
  const fs::path file = directory_ / name;
  if (bytes.empty()) {
    if (fs::remove(file)) sync_path(directory_);
  } else {
    ring::Packer out(kFileFormat);
    out.text(cluster_);
    out.text(bytes);
    replace_file(file, std::move(out).finish());
  }
  written_[name] = hash;
}

}  // namespace larder::cluster
