#include "server/store/journal/journal.hpp"

#include "base/random_id.hpp"

namespace larder::store {
namespace {

// How far past a bad block a later frame is looked for. Several frames long.
constexpr std::uint64_t kLookAheadBlocks = 128;
constexpr std::uint64_t kReadAheadBlocks = 256;
// A shorter journal is never worth a checkpoint.
constexpr std::uint64_t kShortJournalBlocks = 4096;

// Reads a region from front to back, in large pieces.
class RegionReader {
 public:
  RegionReader(Disk& disk, Memory& memory, const Superblock& superblock)
      : disk_(disk), memory_(memory), superblock_(superblock), layout_(superblock.layout()) {}

  bool failed() const { return failed_; }

  std::optional<std::string_view> frame_at(std::uint64_t position) {
    const std::uint64_t seed = superblock_.journal_seed;
    const auto size = decode_frame_header(read(position, 1), seed, position);
    if (!size || position + frame_blocks(*size) > layout_.region_blocks()) return std::nullopt;
    return decode_frame(read(position, frame_blocks(*size)), seed, position);
  }

 private:
  std::string_view read(std::uint64_t position, std::uint64_t blocks) {
    if (position + blocks > end_) {
      const std::uint64_t count =
          std::min(std::max(blocks, kReadAheadBlocks), layout_.region_blocks() - position);
      if (!buffer_ || buffer_->capacity() < count * kBlockSize) {
        buffer_.emplace(memory_, count * kBlockSize);
      }
      const Extent extent = Extent::at(layout_.region_start(superblock_.region) + position, count);
      failed_ = failed_ || !disk_.read_now({extent}, buffer_->span().first(count * kBlockSize));
      start_ = position;
      end_ = position + count;
    }
    if (failed_) return {};
    return buffer_->view().substr((position - start_) * kBlockSize, blocks * kBlockSize);
  }

  Disk& disk_;
  Memory& memory_;
  const Superblock& superblock_;
  Layout layout_;
  std::optional<Buffer> buffer_;
  std::uint64_t start_ = 0;
  std::uint64_t end_ = 0;
  bool failed_ = false;
};

}  // namespace

Superblock new_superblock(const Layout& layout) {
  Superblock superblock{.secret = random_id(), .journal_seed = random_id()};
  superblock.set_layout(layout);
  return superblock;
}

Journal::Replayed Journal::replay(absl::FunctionRef<void(JournalEntry&)> visit) {
  RegionReader reader(disk_, memory_, superblock_);
  Replayed outcome = Replayed::whole;
  std::uint64_t position = 0;
  end_ = 0;
  while (position < std::min(layout().region_blocks(), end_ + kLookAheadBlocks)) {
    const auto payload = reader.frame_at(position);
    if (reader.failed()) return Replayed::unreadable;
    if (payload) {
      // A frame is written only after the one before it is durable, so a gap is not from a crash.
      if (position > end_ || !decode_entries(*payload, visit)) return Replayed::damaged;
      end_ = position += frame_blocks(payload->size());
    } else if (position < superblock_.objects_end) {
      outcome = Replayed::objects_lost;
      end_ = ++position;
    } else if (position++ < superblock_.checkpoint_end) {
      return Replayed::damaged;
    }
  }
  return outcome;
}

bool Journal::begin_run() {
  ++superblock_.run;
  return write_superblocks();
}

bool Journal::has_room(const Frames& frames) const {
  return end_ + frames.blocks() <= layout().region_blocks();
}

bool Journal::append(const Frames& frames) {
  return std::ranges::all_of(frames.payloads(), [&](const std::string& payload) {
    return write_frame(superblock_, end_, payload) && disk_.sync_now();
  });
}

std::uint64_t Journal::blocks_until_long() const {
  const std::uint64_t checkpoint = superblock_.checkpoint_end;
  const std::uint64_t room = layout().region_blocks() - checkpoint;
  const std::uint64_t long_at =
      checkpoint + std::min(std::max(checkpoint, kShortJournalBlocks), room * 3 / 4) + 1;
  return long_at - std::min(long_at, end_);
}

bool Journal::begin_checkpoint(const Layout& layout, std::uint64_t region) {
  next_ = superblock_;
  next_.set_layout(layout);
  next_.region = region;
  next_.journal_seed = random_id();
  next_.objects = next_.objects_end = 0;
  // After a failure, a superblock on disk may still name the region that is about to be reused.
  return superblocks_written_ || write_superblocks();
}

bool Journal::add_objects(const Frames& puts, std::uint64_t count) {
  next_.objects += count;
  return std::ranges::all_of(puts.payloads(), [&](const std::string& payload) {
    return write_frame(next_, next_.objects_end, payload);
  });
}

bool Journal::finish_checkpoint(const Frames& rest) {
  next_.checkpoint_end = next_.objects_end;
  for (const std::string& payload : rest.payloads()) {
    if (!write_frame(next_, next_.checkpoint_end, payload)) return false;
  }
  if (!disk_.sync_now()) return false;
  next_.generation = superblock_.generation;
  superblock_ = next_;
  end_ = superblock_.checkpoint_end;
  return write_superblocks();
}

bool Journal::write_frame(const Superblock& owner, std::uint64_t& position,
                          std::string_view payload) {
  const Layout regions = owner.layout();
  const std::uint64_t blocks = frame_blocks(payload.size());
  if (position + blocks > regions.region_blocks()) return false;
  Buffer frame(memory_, blocks * kBlockSize);
  encode_frame(payload, owner.journal_seed, position, frame.span());
  const Extent extent = Extent::at(regions.region_start(owner.region) + position, blocks);
  position += blocks;
  return disk_.write_now({extent}, frame.view());
}

// One after the other, so that a crash leaves one intact. Both, so that damage to one does not
// bring an older checkpoint back.
bool Journal::write_superblocks() {
  ++superblock_.generation;
  Buffer block(memory_, kBlockSize);
  encode_superblock(superblock_, block.span());
  const auto write_copy = [&](std::uint32_t copy) {
    return disk_.write_now({Extent{copy, 1}}, block.view()) && disk_.sync_now();
  };
  superblocks_written_ = write_copy(0) && write_copy(1);
  return superblocks_written_;
}

}  // namespace larder::store
