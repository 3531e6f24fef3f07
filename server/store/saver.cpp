#include "server/store/saver.hpp"

#include <pthread.h>

namespace larder::store {
namespace {

using namespace std::chrono_literals;
using std::chrono::steady_clock;

// A checkpoint holds the store's lock for this many inodes at a time.
constexpr std::size_t kInodesPerSlice = 2048;
// Hits are not journaled, so a busy store saves its order this often.
constexpr Duration kOrderInterval = 10min;
constexpr Duration kPollForBlocks = 2ms;
constexpr std::chrono::seconds kLongestRetryDelay = 30s;

}  // namespace

bool Saver::checkpoint_at_open(const Layout& layout, std::uint64_t region) {
  behind_ = true;
  return checkpoint(layout, region);
}

void Saver::start() {
  thread_ = std::thread([this] { run(); });
}

void Saver::stop() {
  if (!thread_.joinable()) return;
  {
    const std::lock_guard lock(parts_.mutex);
    stopping_ = true;
    after_flush([](bool) {});
  }
  thread_.join();
}

void Saver::after_purge(Done done) {
  purged_ = true;
  if (!done) return;
  waiters_.push_back({0, std::move(done)});
  parts_.save_soon();
}

void Saver::after_flush(Done done) {
  waiters_.push_back({writes_.latest_change(), std::move(done)});
  writes_.set_awaited(true);
  retry_wanted_ = true;
  parts_.save_soon();
}

void Saver::run() {
  pthread_setname_np(pthread_self(), "larder-saver");
  std::unique_lock lock(parts_.mutex);
  while (!stopping_ || !waiters_.empty() || !writes_.idle()) {
    const bool polling = stopping_ || writes_.waiting_for_blocks();
    const Duration interval = std::max<Duration>(parts_.options.sync_interval, 1ms);
    parts_.saver_wake.wait_for(lock, polling ? kPollForBlocks : interval,
                               [&] { return parts_.save_wanted; });
    parts_.save_wanted = false;
    const bool retry_now = std::exchange(retry_wanted_, false);
    lock.unlock();
    pass(retry_now);
    lock.lock();
  }
  lock.unlock();
  if (parts_.disk.healthy() && (changed_ || hits_ != hits_at_checkpoint_)) checkpoint();
}

void Saver::pass(bool retry_now) {
  if (!parts_.disk.healthy()) try_failing_disk(retry_now);
  save_changes();
  if (parts_.disk.healthy() && wants_checkpoint()) checkpoint();
  if (!parts_.disk.healthy() && !due_.empty()) {
    // A flush that came during this pass is owed a new attempt.
    std::unique_lock lock(parts_.mutex);
    const bool retry = std::exchange(retry_wanted_, false);
    lock.unlock();
    if (retry) try_failing_disk(true);
    settle(false);
  }
  // Only a checkpoint that outgrew its region leaves this set on a working disk.
  if (behind_ && parts_.disk.healthy()) {
    const std::lock_guard lock(parts_.mutex);
    parts_.save_soon();
  }
}

// Gives the entries that it took, whether or not the journal could take them.
Frames Saver::save_changes() {
  std::unique_lock lock(parts_.mutex);
  std::vector<BodyPtr> written = writes_.take_written();
  lock.unlock();
  const bool synced = written.empty() || (parts_.disk.healthy() && parts_.disk.sync_now());

  lock.lock();
  catalog_.drain_hits();
  hits_ = catalog_.hits();
  objects_ = parts_.index.linked();
  for (const BodyPtr& body : written) writes_.finish(body, synced);
  Changes changes = catalog_.take_changes();
  std::erase_if(waiters_, [&](Waiter& waiter) {
    if (!writes_.finished_up_to(waiter.change)) return false;
    due_.push_back(std::move(waiter.done));
    return true;
  });
  writes_.set_awaited(!waiters_.empty());
  const bool purged = std::exchange(purged_, false);
  lock.unlock();
  written.clear();

  seal(changes.entries, purged);
  changed_ = changed_ || !changes.entries.empty();
  std::ranges::move(changes.leases, std::back_inserter(leases_));
  behind_ = behind_ || !parts_.disk.healthy() || !journal_.has_room(changes.entries) ||
            !journal_.append(changes.entries);
  saved_at_ = steady_clock::now();
  if (!behind_) {
    settle(true);
  } else {
    writes_.start(std::unique_lock(parts_.mutex));
  }
  return std::move(changes.entries);
}

// A damaged last frame looks like a torn one, and would be dropped with the purge that it holds.
// So such a frame gets a successor in the next pass, an empty one if need be.
void Saver::seal(Frames& entries, bool purged) {
  if (!entries.empty()) {
    last_frame_ = LastFrame::open;
  } else if (last_frame_ == LastFrame::holds_purge) {
    entries.add_empty_frame();
    last_frame_ = LastFrame::sealed;
  }
  if (purged && last_frame_ == LastFrame::open) last_frame_ = LastFrame::holds_purge;
}

void Saver::settle(bool durable) {
  if (durable) leases_.clear();
  writes_.unblock(std::unique_lock(parts_.mutex));
  for (const Done& done : std::exchange(due_, {})) done(durable);
}

bool Saver::wants_checkpoint() const {
  return behind_ || journal_.is_long() ||
         (hits_ - hits_at_checkpoint_ > objects_ &&
          parts_.options.clock->monotonic() > checkpoint_time_ + kOrderInterval);
}

// The store goes on changing meanwhile. Those changes go to the old journal as ever, and again
// after the objects here, where replaying them puts right whatever was copied too early.
bool Saver::checkpoint(const Layout& layout, std::uint64_t region) {
  const bool recovering = !parts_.disk.healthy();
  if (!journal_.begin_checkpoint(layout, region)) return false;
  std::unique_lock lock(parts_.mutex);
  const std::vector<InodeNumber> order = catalog_.order();
  const std::vector<Mark> marks = parts_.marks.list();
  lock.unlock();

  Frames rest;
  for (const Mark& mark : marks) rest.add(mark);
  changed_ = false;
  rest.add(save_changes());
  hits_at_checkpoint_ = hits_;
  checkpoint_time_ = parts_.options.clock->monotonic();
  behind_ = !write_objects(order, rest) || !journal_.finish_checkpoint(rest);
  if (behind_) return false;

  last_frame_ = LastFrame::sealed;
  lock.lock();
  ++parts_.counters.checkpoints;
  lock.unlock();
  if (recovering) parts_.disk.note_recovered();
  settle(true);
  return true;
}

bool Saver::write_objects(const std::vector<InodeNumber>& order, Frames& rest) {
  const std::uint64_t most_rest = rest.blocks() + journal_.layout().region_blocks() / 16;
  for (std::size_t start = 0; start < order.size(); start += kInodesPerSlice) {
    Frames puts;
    std::uint64_t count = 0;
    std::unique_lock lock(parts_.mutex);
    for (std::size_t i = start; i < std::min(start + kInodesPerSlice, order.size()); ++i) {
      const Inode& inode = parts_.index[order[i]];
      if (!inode.journaled) continue;
      puts.add(catalog_.describe(inode));
      ++count;
    }
    const bool due = parts_.save_wanted || steady_clock::now() - saved_at_ >
                                               std::min<Duration>(parts_.options.sync_interval, 1h);
    const bool save = due && !behind_ && rest.blocks() < most_rest;
    if (save) parts_.save_wanted = false;
    lock.unlock();
    if (!journal_.add_objects(puts, count)) return false;
    if (save) rest.add(save_changes());
  }
  return true;
}

void Saver::try_failing_disk(bool retry_now) {
  behind_ = true;
  const SteadyTime now = steady_clock::now();
  // A disk that fails again soon after it recovered is tried less and less often.
  if (now > retry_at_ + 2 * kLongestRetryDelay) {
    retry_delay_ = 1s;
    retry_at_ = now + retry_delay_;
  }
  if (now < retry_at_ && !retry_now) return;
  retry_at_ = now + retry_delay_;
  if (!probe()) return;
  retry_delay_ = std::min(2 * retry_delay_, kLongestRetryDelay);
  retry_at_ = now + retry_delay_;
  checkpoint();
}

// Writes a free block and reads it back. With none free, the checkpoint is the test.
bool Saver::probe() {
  Extents block;
  if (!parts_.allocator.allocate(1, block)) return true;
  const Lease lease(parts_.allocator, block);
  Buffer buffer(parts_.memory, kBlockSize);
  std::ranges::fill(buffer.span(), '\0');
  return parts_.disk.write_now(block, buffer.view()) && parts_.disk.sync_now() &&
         parts_.disk.read_now(block, buffer.span());
}

}  // namespace larder::store
