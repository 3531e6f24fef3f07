#pragma once

#include <absl/container/btree_set.h>

#include <chrono>
#include <deque>
#include <vector>

#include "server/store/index/catalog.hpp"

namespace larder::store {

// Takes chunks and tails to the disk, in order, as blocks become free for them. An object whose
// writes have all ended then waits here for the flusher's sync.
//
// Calls need the store's lock. Those that take it as an argument release it, and start the writes.
class WriteQueue {
 public:
  using Lock = std::unique_lock<std::mutex>;

  WriteQueue(StoreState& state, Catalog& catalog) : state_(state), catalog_(catalog) {}

  void add_chunk(const BodyPtr& body, std::uint64_t index, ChunkPtr chunk, Writer::OnWritten done);
  // Saves the body's current head, after the one that may be on its way.
  void add_head(const BodyPtr& body);
  void start(Lock lock);
  // The flusher calls this after freeing blocks. It also evicts for a write that is stuck.
  void unblock(Lock lock);

  // The bodies that need only a sync. Give each to `finish` afterwards.
  std::vector<BodyPtr> take_written();
  void finish(const BodyPtr& body, bool synced);

  bool waiting_for_blocks() const { return !queue_.empty(); }
  bool idle() const { return queue_.empty() && in_flight_ == 0; }
  // Queued, and not yet handed to the disk.
  std::uint64_t queued_bytes() const { return queued_bytes_; }
  // What cannot leave RAM before the disk catches up.
  std::uint64_t backlog_bytes() const { return backlog_bytes_; }

  // Commits and refreshes are numbered.
  std::uint64_t latest_change() const { return latest_change_; }
  bool finished_up_to(std::uint64_t change) const {
    return unfinished_.empty() || *unfinished_.begin() > change;
  }
  // While set, the flusher is woken as soon as an object is written.
  void set_awaited(bool awaited) { awaited_ = awaited; }

 private:
  struct Job {
    BodyPtr body;
    std::uint64_t bytes = 0;
    // A whole chunk; or for a first tail, the short chunk that starts it.
    std::uint64_t index = 0;
    ChunkPtr chunk;
    Writer::OnWritten done;
    VersionPtr version;  // Set for a tail.
    std::uint16_t revision = 0;
    Extents target;

    // The blocks that go straight from the chunk. The rest of a tail is written from a copy.
    std::string_view direct() const {
      if (!chunk || !Buffer::is_aligned(chunk->capacity())) return {};
      return chunk->bytes().substr(0, chunk->size() - chunk->size() % kBlockSize);
    }
    std::uint64_t ram() const {
      return (chunk ? Buffer::cost(chunk->capacity()) : 0) +
             (version ? Buffer::cost(bytes - direct().size()) : 0);
    }
  };

  void push(Job job);
  void push_tail(const BodyPtr& body);
  std::uint64_t blocks_wanted(const Job& job) const;
  bool place(Job& job);
  void write(Job job);
  BufferPtr encode_tail(const Job& job);
  void complete(Job& job, bool written);
  bool is_stuck();
  std::uint64_t least_kept_for(const Body& body);

  StoreState& state_;
  Catalog& catalog_;
  std::deque<Job> queue_;
  std::uint64_t in_flight_ = 0;
  std::uint64_t queued_bytes_ = 0;
  std::uint64_t backlog_bytes_ = 0;
  std::vector<BodyPtr> written_;
  std::uint64_t written_bytes_ = 0;
  std::uint64_t latest_change_ = 0;
  absl::btree_set<std::uint64_t> unfinished_;
  bool awaited_ = false;
  int idle_passes_ = 0;
  std::chrono::steady_clock::time_point last_stuck_;
};

}  // namespace larder::store
