#include "server/store/sweeper.hpp"

#include <pthread.h>

namespace larder::store {
namespace {

using namespace std::chrono_literals;

// Marks gather for this long, since one round serves them all.
constexpr Duration kGatherTime = 60s;
constexpr Duration kPollInterval = 250ms;
// At most 2,000 heads a second.
constexpr int kReadsPerRest = 20;
constexpr Duration kRest = 10ms;
constexpr InodeNumber kInodesPerLock = 256;

}  // namespace

void Sweeper::start() {
  thread_ = std::thread([this] { run(); });
}

void Sweeper::stop() {
  {
    const std::lock_guard lock(mutex_);
    closing_.notify_all();
  }
  if (thread_.joinable()) thread_.join();
}

void Sweeper::sweep_now() {
  sweep(false);
}

bool Sweeper::rest(Duration time) {
  std::unique_lock lock(mutex_);
  return !closing_.wait_for(lock, time, [&] { return parts_.closed.load(); });
}

bool Sweeper::is_pressed() const {
  return parts_.marks.count() > parts_.options.max_marks / 4 ||
         parts_.marks.bytes() > parts_.layout.mark_bytes() / 4;
}

void Sweeper::run() {
  pthread_setname_np(pthread_self(), "larder-sweeper");
  const Clock& clock = *parts_.options.clock;
  Duration quiet_at = clock.monotonic();
  while (rest(kPollInterval)) {
    if (parts_.marks.count() > 0) {
      if (!is_pressed() && clock.monotonic() < quiet_at + kGatherTime) continue;
      sweep(true);
    }
    quiet_at = clock.monotonic();
  }
}

void Sweeper::sweep(bool paced) {
  const std::uint64_t target = parts_.marks.latest();
  if (target <= parts_.marks.swept()) return;
  int reads = 0;
  std::unique_lock lock(parts_.mutex);
  for (InodeNumber number = 0; number < parts_.index.end(); ++number) {
    Inode& inode = parts_.index[number];
    while (inode.state == Inode::State::linked && inode.stamp < target) {
      if (parts_.closed || !parts_.disk.readable()) return;
      if (visit(lock, inode)) ++reads;
    }
    if (reads < kReadsPerRest && number % kInodesPerLock != 0) continue;
    lock.unlock();
    if (reads >= kReadsPerRest && paced && !is_pressed()) rest(kRest);
    reads %= kReadsPerRest;
    std::this_thread::yield();
    lock.lock();
  }
  // A fill in flight still needs the marks that came after its ticket.
  const std::uint64_t spent = std::min(target, parts_.tickets.oldest_stamp());
  if (spent <= parts_.marks.swept() || parts_.closed) return;
  catalog_.retire_marks(spent);
  parts_.marks.note_swept(spent);
}

bool Sweeper::visit(std::unique_lock<std::mutex>& lock, Inode& inode) {
  VersionPtr version;
  {
    const std::lock_guard shard_lock(parts_.index.mutex_for(inode.digest));
    if (inode.open != nullptr) version = inode.open->current;
  }
  if (version || parts_.marks.condemns_all(inode.stamp)) {
    const Head any;
    catalog_.apply_marks(inode, version ? version->head() : any);
    return false;
  }

  // The blocks are not held, so the read counts only if the inode is the same afterwards.
  const Put stored = catalog_.describe(inode);
  lock.unlock();
  const Extents tail = slice(stored.extents, stored.body_size / kBlockSize);
  const BufferPtr buffer = parts_.ram.allocate(block_count(tail) * kBlockSize);
  const bool ok = parts_.disk.read_now(tail, buffer->span());
  std::optional<Record> record;
  if (ok) {
    record =
        decode_record(buffer->view().substr(0, stored.body_size % kBlockSize + stored.record_size),
                      stored.body_size, record_seed(parts_.secret, stored.id, stored.revision));
  }
  lock.lock();
  if (inode.state != Inode::State::linked || inode.id != stored.id ||
      inode.revision != stored.revision || inode.stamp != stored.stamp || parts_.closed) {
    return true;
  }
  if (record) {
    catalog_.apply_marks(inode, record->head);
  } else {
    if (ok) ++parts_.counters.checksum_failures;
    catalog_.remove(inode, Refusal::disk_failing);
  }
  return true;
}

}  // namespace larder::store
