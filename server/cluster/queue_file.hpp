#pragma once

#include "server/cluster/messages.hpp"
#include "server/cluster/state/state_files.hpp"

namespace larder::cluster {

// What a node with a static list must still tell other nodes after a restart.
struct QueuedPurges {
  struct Queue {
    std::string peer;
    PurgeBatch batch;
  };
  struct Departure {
    std::string peer;
    bool has_missed_purges = false;
  };

  // Of each listed peer that has purges queued, and of each that has lately left the list.
  std::vector<Queue> queues;
  std::vector<Departure> departures;
};

// Keeps them in the state directory. docs/cluster.md has the format.
class QueueFile {
 public:
  // `snapshot` runs on the file's own thread, until this is destroyed.
  QueueFile(std::filesystem::path directory, std::function<QueuedPurges()> snapshot);

  // Empty if the file is missing, or damaged, which is logged.
  QueuedPurges load() const;
  // Any thread may call it, and it does not block. `done` follows the write of a snapshot that was
  // taken after the call, also if that write failed.
  void save(std::function<void()> done = {});

 private:
  const std::function<QueuedPurges()> snapshot_;
  StateFiles files_;
};

}  // namespace larder::cluster
