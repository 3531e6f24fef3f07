#include "server/store/purge/sweeper.hpp"

#include <pthread.h>

#include <future>

namespace larder::store {
namespace {

using namespace std::chrono_literals;

// The sweeper waits this long after a mark, because one round applies any number of marks.
constexpr Duration kGatherTime = 60s;
constexpr Duration kPollInterval = 250ms;
// Heads are read in batches of this size. With the pause between them, that is 2,000 a second.
constexpr std::size_t kReadsAtOnce = 32;
constexpr Duration kRest = 16ms;
// The sweep runs at full speed from this load of marks on.
constexpr double kPressingLoad = 0.25;
constexpr InodeNumber kInodesPerLock = 256;

}  // namespace

struct Sweeper::HeadRead {
  InodeNumber number;
  Put stored;  // The blocks are not held, so the read counts only if the inode is still like this.
  bool ok = false;
  std::optional<Record> record;
};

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
  return !closing_.wait_for(lock, time, [&] { return state_.closed.load(); });
}

bool Sweeper::is_under_pressure() const {
  return state_.mark_load() > kPressingLoad;
}

// A disk that cannot be read may recover, so its objects are given up only to bound the marks.
bool Sweeper::may_continue() const {
  return !state_.closed && (state_.disk.readable() || state_.mark_room() == MarkRoom::none);
}

void Sweeper::run() {
  pthread_setname_np(pthread_self(), "larder-sweeper");
  const Clock& clock = *state_.options.clock;
  Duration quiet_at = clock.monotonic();
  while (rest(kPollInterval)) {
    if (state_.marks.count() > 0) {
      if (!is_under_pressure() && clock.monotonic() < quiet_at + kGatherTime) continue;
      sweep(true);
    }
    quiet_at = clock.monotonic();
  }
}

void Sweeper::sweep(bool paced) {
  const std::uint64_t target = state_.marks.latest();
  if (target <= state_.marks.swept()) return;
  std::vector<HeadRead> reads;
  std::unique_lock lock(state_.mutex);
  for (InodeNumber next = 0; may_continue();) {
    // An inode that changed during its read is read again.
    for (const HeadRead& read : std::exchange(reads, {})) {
      finish(read);
      visit(read.number, target, reads);
    }
    const InodeNumber end = next + std::min(kInodesPerLock, state_.index.end() - next);
    for (; next < end && reads.size() < kReadsAtOnce; ++next) visit(next, target, reads);
    if (reads.empty() && next == state_.index.end()) return retire(target);

    lock.unlock();
    read_all(reads);
    if (paced && !is_under_pressure() && !reads.empty()) rest(kRest * reads.size() / kReadsAtOnce);
    std::this_thread::yield();
    lock.lock();
  }
}

void Sweeper::visit(InodeNumber number, std::uint64_t target, std::vector<HeadRead>& reads) {
  Inode& inode = state_.index[number];
  if (inode.state != Inode::State::linked || inode.stamp >= target) return;
  VersionPtr version;
  {
    const std::lock_guard shard_lock(state_.index.mutex_for(inode.digest));
    if (inode.open != nullptr) version = inode.open->current;
  }
  if (version || state_.marks.purges_all(inode.stamp)) {
    const Head any;
    catalog_.apply_marks(inode, version ? version->head() : any);
  } else {
    reads.push_back({number, catalog_.describe(inode)});
  }
}

void Sweeper::read_all(std::vector<HeadRead>& reads) {
  if (reads.empty()) return;
  std::vector<BufferPtr> buffers;
  buffers.reserve(reads.size());
  struct Batch {
    std::atomic<std::size_t> left;
    std::promise<void> ended;
  };
  // Shared, since the last callback may still be running when the wait ends.
  const auto batch = std::make_shared<Batch>();
  batch->left = reads.size();
  const std::future<void> ended = batch->ended.get_future();
  for (HeadRead& read : reads) {
    const Extents tail = slice(read.stored.extents, read.stored.body_size / kBlockSize);
    buffers.push_back(state_.ram.allocate(block_count(tail) * kBlockSize));
    state_.disk.read(tail, buffers.back()->span(), [&read, batch](bool ok) {
      read.ok = ok;
      if (--batch->left == 0) batch->ended.set_value();
    });
  }
  ended.wait();
  for (std::size_t i = 0; i < reads.size(); ++i) {
    if (!reads[i].ok) continue;
    const Put& stored = reads[i].stored;
    reads[i].record = decode_record(
        buffers[i]->view().substr(0, stored.body_size % kBlockSize + stored.record_size),
        stored.body_size, record_seed(state_.secret, stored.id, stored.revision));
  }
}

void Sweeper::finish(const HeadRead& read) {
  Inode& inode = state_.index[read.number];
  if (inode.state != Inode::State::linked || inode.id != read.stored.id ||
      inode.revision != read.stored.revision || inode.stamp != read.stored.stamp) {
    return;
  }
  if (!read.record) {
    if (read.ok) ++state_.counters.checksum_failures;
    return catalog_.remove(inode, Refusal::disk_failing);
  }
  const Head& head = read.record->head;
  const Digest digest = state_.digest(head.key);
  if (digest == inode.digest || catalog_.rekey(inode, digest)) catalog_.apply_marks(inode, head);
}

// Marks newer than a fence must stay until that fetch's tags are known. Under pressure they are
// retired anyway, and the response is then not stored if it has tags.
void Sweeper::retire(std::uint64_t target) {
  const std::uint64_t spent =
      is_under_pressure() ? target : std::min(target, state_.fences.retirable());
  if (spent <= state_.marks.swept()) return;
  if (state_.marks_exceed_their_share()) state_.save_soon();
  catalog_.retire_marks(spent);
  state_.marks.note_swept(spent);
}

}  // namespace larder::store
