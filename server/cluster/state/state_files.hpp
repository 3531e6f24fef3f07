#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "server/cluster/state/log_on_change.hpp"
#include "server/net/thread_pool.hpp"

namespace larder::cluster {

// Empty if cluster.state is not set, and the node has no store or its store is a block device.
std::filesystem::path state_directory(const config::Config& config);

// The few small files in which a node remembers its cluster. Each is replaced whole and durably, on
// a thread of its own. Destroying this first finishes what was asked.
class StateFiles {
 public:
  static constexpr std::uint64_t kLargestFile = 16 * kMiB;

  // Without a directory, nothing is kept. Files of another `cluster` are ignored.
  StateFiles(std::filesystem::path directory, std::string cluster);

  // Calls `use` if the file is there. If it is damaged, or `use` throws UserError, that is logged.
  void load(const std::string& name, const std::function<void(std::string_view)>& use) const;
  // `done` follows the write of these bytes or later ones, also if that failed.
  void save(const std::string& name, std::string bytes, std::function<void()> done = {});
  // The same, for bytes that `make` gives on the writer's thread. Empty ones remove the file.
  void save_latest(const std::string& name, std::function<std::string()> make,
                   std::function<void()> done = {});

 private:
  void write_what_waits();
  void write_if_changed(const std::string& name, const std::string& bytes);

  const std::filesystem::path directory_;
  const std::string cluster_;
  LogOnChange save_error_;
  std::map<std::string, std::uint64_t> written_;  // The hash of each file, for the writer alone.
  std::mutex mutex_;
  std::map<std::string, std::function<std::string()>> waiting_;
  std::vector<std::function<void()>> callbacks_;
  net::ThreadPool writer_{"larder-state", 1, 1};
};

}  // namespace larder::cluster
