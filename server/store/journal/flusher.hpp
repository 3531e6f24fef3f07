#pragma once

#include <chrono>
#include <thread>
#include <vector>

#include "policies/eviction_order.hpp"
#include "server/store/journal/journal.hpp"
#include "server/store/write/write_queue.hpp"

namespace larder::store {

// The thread that makes changes durable: data, a sync, then the journal's entries. It also tries a
// failing disk again, writes the checkpoints, and moves the residents to a new policy. The last two
// take the store's lock for a slice of the objects at a time, and changes are saved in between.
class Flusher {
 public:
  using Done = std::function<void(bool durable)>;

  Flusher(StoreState& state, Catalog& catalog, WriteQueue& writes, Journal& journal)
      : state_(state), catalog_(catalog), writes_(writes), journal_(journal) {}

  // Writes a checkpoint to that region of `layout`. Only before `start`.
  bool checkpoint_at_open(const Layout& layout, std::uint64_t region);
  void start();
  // Saves all that was committed, and the policy's order. The store must be closed to new work.
  void stop();
  // Whether the marks take so much room that the sweep must come first. Call it with no lock held.
  bool checkpoint_may_not_fit();

  // Both need the store's lock, and a store that is not closed.
  // `done` runs once the journal's entries so far are durable. If it is empty, the sync can wait.
  void after_purge(Done done);
  // Also waits for the objects committed so far. A failing disk is retried at once.
  void after_flush(Done done);

 private:
  using SteadyTime = std::chrono::steady_clock::time_point;

  using Order = policies::EvictionOrder<InodeNumber>;
  // Runs between two slices of a walk, and returns false to end the walk.
  using Between = absl::FunctionRef<bool()>;

  enum class LastFrame { sealed, open, holds_purge };

  struct Waiter {
    std::uint64_t change;  // The last commit or refresh that it waits for.
    Done done;
  };

  void run();
  void pass();
  bool save_is_due();
  void let_others_lock() const;
  Order walk(Eviction::Side side, Between between);
  void change_policy();
  Frames save_changes();
  void seal(Frames& entries, bool purged);
  void settle(bool durable);
  bool wants_checkpoint() const;
  bool checkpoint() { return checkpoint(journal_.layout(), 1 - journal_.superblock().region); }
  bool checkpoint(const Layout& layout, std::uint64_t region);
  bool write_objects(std::span<Order> orders, Frames& rest);
  void try_failing_disk(bool retry_now);
  bool probe();
  void log_damage(bool is_last_chance);

  StoreState& state_;
  Catalog& catalog_;
  WriteQueue& writes_;
  Journal& journal_;

  // Guarded by the store's lock.
  std::vector<Waiter> waiters_;
  bool retry_wanted_ = false;
  bool stopping_ = false;
  bool purged_ = false;

  // The thread's own.
  // The journal lacks some entries, so nothing is durable before the next checkpoint.
  bool behind_ = false;
  LastFrame last_frame_ = LastFrame::open;
  bool changed_ = false;  // Since the last checkpoint.
  std::vector<std::shared_ptr<ExtentPin>> pins_;
  std::vector<Done> due_;
  std::uint64_t hits_ = 0;
  std::uint64_t objects_ = 0;
  std::uint64_t hits_at_checkpoint_ = 0;
  Duration checkpoint_time_ = state_.options.clock->monotonic();
  std::uint64_t damage_logged_ = 0;
  Duration next_damage_log_ = Duration::min();
  SteadyTime saved_at_;
  SteadyTime retry_at_;
  std::chrono::seconds retry_delay_{1};
  std::jthread disposer_;  // Destroys the last policy, which may have a training to end.
  std::thread thread_;
};

}  // namespace larder::store
