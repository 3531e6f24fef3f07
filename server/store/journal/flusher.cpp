#include "server/store/journal/flusher.hpp"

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

bool Flusher::checkpoint_at_open(const Layout& layout, std::uint64_t region) {
  behind_ = true;
  return checkpoint(layout, region);
}

void Flusher::start() {
  thread_ = std::thread([this] { run(); });
}

void Flusher::stop() {
  if (!thread_.joinable()) return;
  {
    const std::lock_guard lock(state_.mutex);
    stopping_ = true;
    after_flush([](bool) {});
  }
  thread_.join();
}

bool Flusher::checkpoint_may_not_fit() {
  const std::lock_guard lock(state_.mutex);
  // The marks count twice, as the changes that follow the objects may hold them all again.
  const std::uint64_t bytes = state_.index.linked() * kMostBytesPerPut + 2 * state_.marks.bytes();
  return state_.marks_exceed_their_share() && bytes > state_.layout.region_blocks() * kBlockSize;
}

void Flusher::after_purge(Done done) {
  purged_ = true;
  if (!done) return;
  waiters_.push_back({0, std::move(done)});
  state_.save_soon();
}

void Flusher::after_flush(Done done) {
  waiters_.push_back({writes_.latest_change(), std::move(done)});
  writes_.set_awaited(true);
  retry_wanted_ = true;
  state_.save_soon();
}

void Flusher::run() {
  pthread_setname_np(pthread_self(), "larder-flusher");
  std::unique_lock lock(state_.mutex);
  while (!stopping_ || !waiters_.empty() || !writes_.idle()) {
    const bool polling = stopping_ || writes_.waiting_for_blocks();
    const Duration interval = std::max<Duration>(state_.options.sync_interval, 1ms);
    state_.flusher_wake.wait_for(lock, polling ? kPollForBlocks : interval,
                                 [&] { return state_.save_wanted; });
    lock.unlock();
    pass();
    change_policy();
    lock.lock();
  }
  lock.unlock();
  if (state_.disk.healthy() && (changed_ || hits_ != hits_at_checkpoint_)) checkpoint();
  for (const Done& done : std::exchange(due_, {})) done(false);
  log_damage(true);
}

void Flusher::pass() {
  std::unique_lock lock(state_.mutex);
  state_.save_wanted = false;
  const bool retry_now = std::exchange(retry_wanted_, false);
  lock.unlock();
  log_damage(false);
  if (!state_.disk.healthy()) try_failing_disk(retry_now);
  save_changes();
  if (state_.disk.healthy() && wants_checkpoint()) checkpoint();
  if (!state_.disk.healthy() && !due_.empty()) {
    // A flush that arrived during this pass must try the disk again before it fails.
    lock.lock();
    const bool retry = std::exchange(retry_wanted_, false);
    lock.unlock();
    if (retry) try_failing_disk(true);
    settle(false);
  }
  // On a working disk, `behind_` is still set only if a checkpoint outgrew its region. If the marks
  // are the cause, the sweep asks for the next attempt.
  if (behind_ && state_.disk.healthy() && !state_.marks_exceed_their_share()) {
    lock.lock();
    state_.save_soon();
  }
}

// Long work polls this, and saves the changes when it is true, so that they are not delayed.
bool Flusher::save_is_due() {
  const std::lock_guard lock(state_.mutex);
  const Duration interval = std::clamp<Duration>(state_.options.sync_interval, 1ms, 1h);
  return std::exchange(state_.save_wanted, false) || steady_clock::now() - saved_at_ > interval;
}

// A mutex is not fair: a thread that takes it again at once gets there before one that was waiting.
void Flusher::let_others_lock() const {
  if (!state_.closed) std::this_thread::sleep_for(kPauseBetweenSlices);
}

// The order may lack an inode that changed meanwhile, or name one twice, or one that is free again.
Flusher::Order Flusher::walk(Eviction::Side side, Between between) {
  Order order;
  std::vector<std::pair<InodeNumber, std::optional<policies::EvictionRank>>> slice;
  const auto note = [&](const policies::Entry& entry, std::optional<policies::EvictionRank> rank) {
    slice.emplace_back(state_.index.number_of(static_cast<const Inode&>(entry)), rank);
  };
  for (bool first = true;; first = false) {
    std::unique_lock lock(state_.mutex);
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

// Each round moves the objects that its walk found. The next round moves those stored meanwhile.
void Flusher::change_policy() {
  Eviction& eviction = catalog_.eviction();
  const auto keep_saving = [this] {
    if (save_is_due()) pass();
    return !state_.closed;
  };
  while (!state_.closed) {
    std::unique_lock lock(state_.mutex);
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
      return !state_.closed;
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

// Returns the pending journal entries, whether or not they could be appended.
Frames Flusher::save_changes() {
  std::unique_lock lock(state_.mutex);
  std::vector<BodyPtr> written = writes_.take_written();
  lock.unlock();
  const bool synced = written.empty() || (state_.disk.healthy() && state_.disk.sync_now());

  lock.lock();
  catalog_.drain_hits();
  hits_ = catalog_.hits();
  objects_ = state_.index.linked();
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
  std::ranges::move(changes.pins, std::back_inserter(pins_));
  behind_ = behind_ || !state_.disk.healthy() || !journal_.has_room(changes.entries) ||
            !journal_.append(changes.entries);
  saved_at_ = steady_clock::now();
  if (!behind_) {
    settle(true);
  } else {
    writes_.start(std::unique_lock(state_.mutex));
  }
  return std::move(changes.entries);
}

// A damaged last frame looks like a torn one, and would be dropped with the purge that it holds.
// So such a frame gets a successor in the next pass, an empty one if need be.
void Flusher::seal(Frames& entries, bool purged) {
  if (!entries.empty()) {
    last_frame_ = LastFrame::open;
  } else if (last_frame_ == LastFrame::holds_purge) {
    entries.add_empty_frame();
    last_frame_ = LastFrame::sealed;
  }
  if (purged && last_frame_ == LastFrame::open) last_frame_ = LastFrame::holds_purge;
}

void Flusher::settle(bool durable) {
  if (durable) pins_.clear();
  writes_.unblock(std::unique_lock(state_.mutex));
  for (const Done& done : std::exchange(due_, {})) done(durable);
}

bool Flusher::wants_checkpoint() const {
  return behind_ || journal_.is_long() ||
         (hits_ - hits_at_checkpoint_ > objects_ &&
          state_.options.clock->monotonic() > checkpoint_time_ + kOrderInterval);
}

// The store keeps changing during a checkpoint. Each change goes to the old journal, and also after
// the checkpoint's objects, so that a replay corrects any object that was copied before it.
bool Flusher::checkpoint(const Layout& layout, std::uint64_t region) {
  const bool recovering = !state_.disk.healthy();
  if (!journal_.begin_checkpoint(layout, region)) return false;
  const auto keep_saving = [this] {
    if (!behind_ && save_is_due()) save_changes();
    return true;
  };
  std::array orders = {walk(Eviction::Side::incoming, keep_saving),
                       walk(Eviction::Side::current, keep_saving)};

  Frames rest;
  for (const Mark& mark : state_.marks.list()) rest.add(mark);
  changed_ = false;
  rest.add(save_changes());
  hits_at_checkpoint_ = hits_;
  checkpoint_time_ = state_.options.clock->monotonic();
  behind_ = !write_objects(orders, rest) || !journal_.finish_checkpoint(rest);
  if (behind_) return false;

  last_frame_ = LastFrame::sealed;
  std::unique_lock lock(state_.mutex);
  ++state_.counters.checkpoints;
  lock.unlock();
  if (recovering) state_.disk.note_recovered();
  settle(true);
  return true;
}

// The inodes in `orders` come first. Those that the walks missed are new or were hit meanwhile, so
// they come last.
bool Flusher::write_objects(std::span<Order> orders, Frames& rest) {
  const std::uint64_t most_rest = rest.blocks() + journal_.layout().region_blocks() / 16;
  std::unique_lock lock(state_.mutex);
  // An inode beyond these is journaled later, and so is in `rest` or in the new journal.
  std::vector<bool> taken(state_.index.end());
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
      const Inode& inode = state_.index[number];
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

void Flusher::try_failing_disk(bool retry_now) {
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

void Flusher::log_damage(bool is_last_chance) {
  std::unique_lock lock(state_.mutex);
  const std::uint64_t failures = state_.counters.checksum_failures;
  lock.unlock();
  const Duration now = state_.options.clock->monotonic();
  if (failures == damage_logged_ || (now < next_damage_log_ && !is_last_chance)) return;
  const std::uint64_t count = failures - std::exchange(damage_logged_, failures);
  log::error(
      "the store {} had {} checksum failure{}; damaged objects are dropped and fetched again, but "
      "check the disk, and that nothing else writes to it",
      state_.disk.name(), count, count == 1 ? "" : "s");
  next_damage_log_ = now + kDamageLogInterval;
}

// Writes a free block and reads it back. If no block is free, the next checkpoint tests the disk.
bool Flusher::probe() {
  Extents block;
  if (!state_.allocator.allocate(1, block)) return true;
  const ExtentPin pin(state_.allocator, block);
  Buffer buffer(state_.memory, kBlockSize);
  std::ranges::fill(buffer.span(), '\0');
  return state_.disk.write_now(block, buffer.view()) && state_.disk.sync_now() &&
         state_.disk.read_now(block, buffer.span());
}

}  // namespace larder::store
