#include "server/store/saver.hpp"

#include <pthread.h>

#include "base/log.hpp"

namespace larder::store {
namespace {

using namespace std::chrono_literals;
using std::chrono::steady_clock;

// A checkpoint describes this many inodes in one hold of the store's lock, which fills a frame.
constexpr std::size_t kInodesPerSlice = 2048;
constexpr Duration kPauseBetweenSlices = 20us;
// Hits are not journaled, so a busy store saves its order this often.
constexpr Duration kOrderInterval = 10min;
constexpr Duration kDamageLogInterval = 10s;
// What an object in one extent takes in a checkpoint at most, with its share of the frame.
constexpr std::uint64_t kMostBytesPerPut = 80;
constexpr Duration kPollForBlocks = 2ms;
constexpr std::chrono::seconds kLongestRetryDelay = 30s;

// Until `slice` has `size` inodes, or `order` has none left.
void take_from(policies::EvictionOrder<InodeNumber>& order, std::size_t size,
               std::vector<InodeNumber>& slice) {
  while (slice.size() < size) {
    const std::optional<InodeNumber> number = order.take();
    if (!number) return;
    slice.push_back(*number);
  }
}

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

bool Saver::checkpoint_may_not_fit() {
  const std::lock_guard lock(parts_.mutex);
  // The marks count twice, as the changes that follow the objects may hold them all again.
  const std::uint64_t bytes = parts_.index.linked() * kMostBytesPerPut + 2 * parts_.marks.bytes();
  return parts_.marks_exceed_their_share() && bytes > parts_.layout.region_blocks() * kBlockSize;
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
    lock.unlock();
    pass();
    change_policy();
    lock.lock();
  }
  lock.unlock();
  if (parts_.disk.healthy() && (changed_ || hits_ != hits_at_checkpoint_)) checkpoint();
  for (const Done& done : std::exchange(due_, {})) done(false);
  log_damage(true);
}

void Saver::pass() {
  std::unique_lock lock(parts_.mutex);
  parts_.save_wanted = false;
  const bool retry_now = std::exchange(retry_wanted_, false);
  lock.unlock();
  log_damage(false);
  if (!parts_.disk.healthy()) try_failing_disk(retry_now);
  save_changes();
  if (parts_.disk.healthy() && wants_checkpoint()) checkpoint();
  if (!parts_.disk.healthy() && !due_.empty()) {
    // A flush that came during this pass is owed a new attempt.
    lock.lock();
    const bool retry = std::exchange(retry_wanted_, false);
    lock.unlock();
    if (retry) try_failing_disk(true);
    settle(false);
  }
  // Only a checkpoint that outgrew its region leaves this set on a working disk. If the marks are
  // the cause, the sweep asks for the next attempt.
  if (behind_ && parts_.disk.healthy() && !parts_.marks_exceed_their_share()) {
    lock.lock();
    parts_.save_soon();
  }
}

// For long work, which must not hold up the saving of changes. The caller saves if this is true.
bool Saver::save_is_due() {
  const std::lock_guard lock(parts_.mutex);
  const Duration interval = std::clamp<Duration>(parts_.options.sync_interval, 1ms, 1h);
  return std::exchange(parts_.save_wanted, false) || steady_clock::now() - saved_at_ > interval;
}

// A mutex is not fair: a thread that takes it again at once gets there before one that was waiting.
void Saver::let_others_lock() const {
  if (!parts_.closed) std::this_thread::sleep_for(kPauseBetweenSlices);
}

// The order may lack an inode that changed meanwhile, or name one twice, or one that is free again.
Saver::Order Saver::walk(Eviction::Side side, Between between) {
  Order order;
  std::vector<std::pair<InodeNumber, std::optional<policies::EvictionRank>>> slice;
  const auto note = [&](const policies::Entry& entry, std::optional<policies::EvictionRank> rank) {
    slice.emplace_back(parts_.index.number_of(static_cast<const Inode&>(entry)), rank);
  };
  for (bool first = true;; first = false) {
    std::unique_lock lock(parts_.mutex);
    catalog_.drain_hits();
    policies::Engine* engine = catalog_.eviction().engine(side);
    if (engine == nullptr) return order;
    if (first) engine->start_walk();
    const bool more = engine->walk(Eviction::kSlice, note);
    lock.unlock();
    for (const auto& [number, rank] : slice) order.add(number, rank);
    slice.clear();
    if (!more || !between()) return order;
    let_others_lock();
  }
}

// Each round moves what its walk met. The next takes those that came meanwhile, which are far
// fewer.
void Saver::change_policy() {
  Eviction& eviction = catalog_.eviction();
  const auto keep_saving = [this] {
    if (save_is_due()) pass();
    return !parts_.closed;
  };
  while (!parts_.closed) {
    std::unique_lock lock(parts_.mutex);
    if (!eviction.is_changing()) return;
    Eviction::EnginePtr retired = eviction.try_finish_change(catalog_.access());
    lock.unlock();
    if (retired) {
      disposer_ = std::jthread([engine = std::move(retired)]() mutable { engine.reset(); });
      continue;
    }
    // A checkpoint would restart the walk, so one that falls due waits until the walk is over.
    Order order = walk(Eviction::Side::current, [this] {
      if (!behind_ && save_is_due()) save_changes();
      return !parts_.closed;
    });
    while (keep_saving()) {
      std::vector<InodeNumber> slice;
      take_from(order, Eviction::kSlice, slice);
      if (slice.empty()) break;
      lock.lock();
      catalog_.drain_hits();
      eviction.move(slice, catalog_.access());
      lock.unlock();
      let_others_lock();
    }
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
  const auto keep_saving = [this] {
    if (!behind_ && save_is_due()) save_changes();
    return true;
  };
  std::array orders = {walk(Eviction::Side::incoming, keep_saving),
                       walk(Eviction::Side::current, keep_saving)};

  Frames rest;
  for (const Mark& mark : parts_.marks.list()) rest.add(mark);
  changed_ = false;
  rest.add(save_changes());
  hits_at_checkpoint_ = hits_;
  checkpoint_time_ = parts_.options.clock->monotonic();
  behind_ = !write_objects(orders, rest) || !journal_.finish_checkpoint(rest);
  if (behind_) return false;

  last_frame_ = LastFrame::sealed;
  std::unique_lock lock(parts_.mutex);
  ++parts_.counters.checkpoints;
  lock.unlock();
  if (recovering) parts_.disk.note_recovered();
  settle(true);
  return true;
}

// The inodes in `orders` come first. Those that the walks missed are new or were hit meanwhile, so
// they come last.
bool Saver::write_objects(std::span<Order> orders, Frames& rest) {
  const std::uint64_t most_rest = rest.blocks() + journal_.layout().region_blocks() / 16;
  std::unique_lock lock(parts_.mutex);
  // An inode beyond these is journaled later, and so is in `rest` or in the new journal.
  std::vector<bool> taken(parts_.index.end());
  lock.unlock();
  for (InodeNumber next = 0; next < taken.size();) {
    std::vector<InodeNumber> slice;
    for (Order& order : orders) take_from(order, kInodesPerSlice, slice);
    std::erase_if(slice, [&](InodeNumber number) {
      const bool is_repeat = taken[number];
      taken[number] = true;
      return is_repeat;
    });
    const bool orders_are_spent = std::ranges::all_of(orders, &Order::empty);
    for (; orders_are_spent && next < taken.size() && slice.size() < kInodesPerSlice; ++next) {
      if (!taken[next]) slice.push_back(next);
    }

    Frames puts;
    std::uint64_t count = 0;
    lock.lock();
    for (const InodeNumber number : slice) {
      const Inode& inode = parts_.index[number];
      if (!inode.journaled) continue;
      puts.add(catalog_.describe(inode));
      ++count;
    }
    lock.unlock();
    if (!journal_.add_objects(puts, count)) return false;
    if (!behind_ && rest.blocks() < most_rest && save_is_due()) rest.add(save_changes());
    if (puts.empty()) let_others_lock();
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

void Saver::log_damage(bool is_last_chance) {
  std::unique_lock lock(parts_.mutex);
  const std::uint64_t failures = parts_.counters.checksum_failures;
  lock.unlock();
  const Duration now = parts_.options.clock->monotonic();
  if (failures == damage_logged_ || (now < next_damage_log_ && !is_last_chance)) return;
  const std::uint64_t count = failures - std::exchange(damage_logged_, failures);
  log::error(
      "the store {} had {} checksum failure{}; damaged objects are dropped and fetched again, but "
      "check the disk, and that nothing else writes to it",
      parts_.disk.name(), count, count == 1 ? "" : "s");
  next_damage_log_ = now + kDamageLogInterval;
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
