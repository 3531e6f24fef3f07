#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "server/cluster/etcd/complaint.hpp"
#include "server/net/thread_pool.hpp"

namespace larder::cluster::etcd {

// The few small files in which a node remembers its cluster. Each is replaced whole and durably, on
// a thread of its own. Destroying this first finishes what was asked.
class StateFiles {
 public:
  // Without a directory, nothing is kept. Files of another `cluster` are ignored.
  StateFiles(std::filesystem::path directory, std::string cluster);

  // Calls `use` if the file is there. If it is damaged, or `use` throws UserError, that is logged.
  void load(const std::string& name, const std::function<void(std::string_view)>& use) const;
  // `done` follows the write of these bytes or later ones, also if that failed.
  void save(const std::string& name, std::string bytes, std::function<void()> done = {});

 private:
  void write_what_waits();

  const std::filesystem::path directory_;
  const std::string cluster_;
  Complaint complaint_;
  std::mutex mutex_;
  std::map<std::string, std::string> waiting_;
  std::vector<std::function<void()>> callbacks_;
  net::ThreadPool writer_{"larder-etcd-io", 1, 1};
};

}  // namespace larder::cluster::etcd
