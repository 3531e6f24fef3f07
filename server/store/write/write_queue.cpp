#include "server/store/write/write_queue.hpp"

namespace larder::store {
namespace {

constexpr std::uint64_t kBlocksPerChunk = kChunkSize / kBlockSize;
// A body of unknown size reserves ahead by up to this much, so that it lies in few extents.
constexpr std::uint64_t kMostBlocksAhead = 256;
// Readers get this many of the flusher's passes to let go of victims, before more are evicted.
constexpr int kPassesBeforeEvicting = 10;

}  // namespace

void WriteQueue::add_chunk(const BodyPtr& body, std::uint64_t index, ChunkPtr chunk,
                           Writer::OnWritten done) {
  push({.body = body,
        .bytes = kChunkSize,
        .index = index,
        .chunk = std::move(chunk),
        .done = std::move(done)});
}

void WriteQueue::add_head(const BodyPtr& body) {
  std::uint64_t& change = body->saving ? body->later_change : body->saving_change;
  if (change == 0) unfinished_.insert(change = ++latest_change_);
  if (!body->saving) push_tail(body);
}

void WriteQueue::push_tail(const BodyPtr& body) {
  body->saving = body->current;
  Job job{.body = body, .version = body->saving, .revision = ++body->revision};
  const std::uint64_t size = body->size;
  const std::uint64_t rewritten = size % (body->on_disk ? kBlockSize : kChunkSize);
  job.bytes = round_up(rewritten + object_overhead(job.version->head(), size), kBlockSize);
  if (!body->on_disk && rewritten > 0) {
    job.index = size / kChunkSize;
    const std::lock_guard lock(body->mutex);
    job.chunk = job.index == 0 ? body->ending : body->slots[job.index].chunk;
  }
  push(std::move(job));
}

void WriteQueue::push(Job job) {
  ++job.body->writes_pending;
  queued_bytes_ += job.bytes;
  backlog_bytes_ += job.ram();
  queue_.push_back(std::move(job));
}

// How many more blocks the job needs. An admitted fill allocates all of its blocks at once.
std::uint64_t WriteQueue::blocks_wanted(const Job& job) const {
  const Body& body = *job.body;
  if (body.on_disk) return job.bytes / kBlockSize;
  std::uint64_t total = (job.index + 1) * kBlocksPerChunk;
  if (job.version) {
    total = object_cost(job.version->head(), body.size) / kBlockSize;
  } else if (body.inode != kNoInode) {
    total = std::max(total, state_.index[body.inode].size / kBlockSize);
  }
  return total - std::min(total, block_count(body.blocks));
}

bool WriteQueue::place(Job& job) {
  Body& body = *job.body;
  Allocator& allocator = state_.allocator;
  const std::uint64_t wanted = blocks_wanted(job);
  if (body.on_disk) {
    if (!allocator.allocate(wanted, body.new_tail)) return false;
    job.target = body.new_tail;
    return true;
  }

  const std::lock_guard lock(body.mutex);
  if (wanted > 0) {
    const std::uint64_t ahead = std::min(block_count(body.blocks), kMostBlocksAhead);
    const bool reserve_ahead = !job.version && wanted <= kBlocksPerChunk && ahead > wanted &&
                               allocator.free_blocks() > 8 * ahead;
    if (!allocator.allocate(reserve_ahead ? ahead : wanted, body.blocks)) return false;
  }
  if (!job.version) {
    job.target = slice(body.blocks, job.index * kBlocksPerChunk, kBlocksPerChunk);
    return true;
  }
  const std::uint64_t whole = body.size / kBlockSize;
  const std::uint64_t first = body.size / kChunkSize * kBlocksPerChunk;
  const std::uint64_t end = first + job.bytes / kBlockSize;
  job.target = slice(body.blocks, first, end - first);
  allocator.release(slice(body.blocks, end));
  body.new_tail = slice(body.blocks, whole, end - whole);
  body.blocks = slice(body.blocks, 0, whole);
  return true;
}

void WriteQueue::start(Lock lock) {
  absl::InlinedVector<Job, 1> jobs;
  for (; !queue_.empty(); queue_.pop_front()) {
    Job& job = queue_.front();
    if (!state_.disk.healthy()) catalog_.abandon(*job.body, Refusal::disk_failing);
    if (!job.body->failure && !place(job)) break;
    queued_bytes_ -= job.bytes;
    ++in_flight_;
    idle_passes_ = 0;
    jobs.push_back(std::move(job));
  }
  if (!queue_.empty() && catalog_.frees_pending()) state_.save_soon();
  if (queue_.size() == 1 && idle_passes_ == 0) state_.save_soon();
  lock.unlock();
  for (Job& job : jobs) write(std::move(job));
}

// Whether blocks will not come free by themselves: readers hold victims, or fills of unknown size
// took the slack.
bool WriteQueue::is_stuck() {
  if (queue_.empty()) return false;
  const Job& job = queue_.front();
  if (job.body->failure || blocks_wanted(job) <= state_.allocator.free_blocks()) return false;
  ++idle_passes_;
  if (in_flight_ > 0 || !written_.empty() || catalog_.frees_pending()) return false;
  const auto now = std::chrono::steady_clock::now();
  if (idle_passes_ < kPassesBeforeEvicting && now > last_stuck_ + std::chrono::seconds(1))
    return false;
  last_stuck_ = now;
  return true;
}

// Evicting for a stuck write keeps the cache going, but neither slow readers nor an endless
// response must be able to empty it.
std::uint64_t WriteQueue::least_kept_for(const Body& body) {
  const Layout& layout = state_.layout;
  const bool has_place =
      body.inode != kNoInode || state_.index.find(body.digest, body.variant) != nullptr;
  return has_place ? layout.capacity() / 2 : layout.capacity() - 2 * layout.max_reserved();
}

void WriteQueue::unblock(Lock lock) {
  if (is_stuck()) {
    Body& body = *queue_.front().body;
    const Eviction& eviction = catalog_.eviction();
    // Evict for the writes queued behind this one too, or each would wait for a sync of its own.
    const std::uint64_t missing = std::max(blocks_wanted(queue_.front()) * kBlockSize,
                                           std::min(queued_bytes_, state_.layout.slack()));
    if (eviction.used() < least_kept_for(body) + missing) {
      catalog_.abandon(body, Refusal::no_room);
    } else {
      const std::uint64_t free = std::min(state_.allocator.free_blocks() * kBlockSize, missing);
      const std::uint64_t goal = eviction.used() - (missing - free);
      while (eviction.used() > goal) catalog_.evict_one();
    }
  }
  start(std::move(lock));
}

void WriteQueue::write(Job job) {
  if (job.target.empty()) return complete(job, false);
  const Extents target = job.target;
  const BufferPtr tail = job.version ? encode_tail(job) : nullptr;
  const std::string_view direct = job.direct();
  state_.disk.write(target, direct, tail ? tail->view() : "",
                    [this, tail, job = std::move(job)](bool ok) mutable { complete(job, ok); });
}

BufferPtr WriteQueue::encode_tail(const Job& job) {
  Body& body = *job.body;
  const Head& head = job.version->head();
  const std::uint64_t residue = body.size % kBlockSize;
  BufferPtr tail = state_.ram.allocate(job.bytes - job.direct().size());

  const std::lock_guard lock(body.mutex);
  std::string_view start;
  if (job.chunk) {
    start = job.chunk->bytes().substr(job.direct().size());
  } else if (residue > 0) {
    start = body.ending->bytes().substr(body.ending->size() - residue);
  }
  start.copy(tail->data(), start.size());
  const std::uint64_t end = start.size() + object_overhead(head, body.size);
  encode_record(head, body.checksums, body.size, record_seed(state_.secret, body.id, job.revision),
                tail->span().first(end).subspan(start.size() - residue));
  std::ranges::fill(tail->span().subspan(end), '\0');
  return tail;
}

// A chunk that was not written never joins the RAM tier, so its readers keep it.
void WriteQueue::complete(Job& job, bool written) {
  Body& body = *job.body;
  const bool has_slot = job.chunk && (!job.version || job.index > 0);
  const std::uint64_t ram = job.ram();
  job.chunk.reset();
  if (written && has_slot) state_.ram.add(job.body, job.index);

  Lock lock(state_.mutex);
  if (!written) catalog_.abandon(body, Refusal::disk_failing);
  const bool readable = written || body.committed;
  --in_flight_;
  backlog_bytes_ -= ram;
  if (--body.writes_pending == 0 && body.saving) {
    if (body.failure) {
      finish(job.body, false);
    } else {
      written_.push_back(job.body);
      written_bytes_ += job.bytes;
    }
    if (awaited_ || written_bytes_ > state_.memory.limit() / 8) state_.save_soon();
  }
  lock.unlock();
  if (job.done) job.done(readable);
}

std::vector<BodyPtr> WriteQueue::take_written() {
  written_bytes_ = 0;
  return std::exchange(written_, {});
}

void WriteQueue::finish(const BodyPtr& body, bool synced) {
  if (!synced) catalog_.abandon(*body, Refusal::disk_failing);
  if (!body->failure) {
    if (!body->on_disk) state_.ram.add(body, RamTier::kHead);
    catalog_.publish(*body);
  }
  body->saving.reset();
  unfinished_.erase(body->saving_change);
  body->saving_change = std::exchange(body->later_change, 0);
  if (body->failure) {
    unfinished_.erase(std::exchange(body->saving_change, 0));
  } else if (body->saving_change != 0) {
    push_tail(body);
  }
}

}  // namespace larder::store
