#pragma once

#include <absl/functional/function_ref.h>

#include "server/store/io/disk.hpp"
#include "server/store/journal/format.hpp"
#include "server/store/journal/layout.hpp"
#include "server/store/ram/memory.hpp"

namespace larder::store {

// The superblock of an empty store.
Superblock new_superblock(const Layout& layout);

// The superblocks and the two regions. The active region holds a checkpoint and then the frames
// written since; the next checkpoint goes to the other. Calls wait for the disk, and give false
// when it fails or the region is full. For one thread at a time.
class Journal {
 public:
  enum class Replayed {
    whole,
    // Part of the checkpoint's objects is unreadable. The rest can be trusted.
    objects_lost,
    // A removal or a purge may be missing, so nothing can be trusted.
    damaged,
    unreadable,
  };

  Journal(Disk& disk, const Superblock& superblock) : disk_(disk), superblock_(superblock) {}

  const Superblock& superblock() const { return superblock_; }
  Layout layout() const { return superblock_.layout(); }

  Replayed replay(absl::FunctionRef<void(JournalEntry&)> visit);
  // During a replay: whether the entry is one of the checkpoint's objects, which come once each.
  bool at_objects() const { return end_ < superblock_.objects_end; }
  // Counts one more run, durably, so that its object ids are new.
  bool begin_run();

  bool has_room(const Frames& frames) const;
  // Each frame is durable before the next is written, so a crash tears at most the last.
  bool append(const Frames& frames);
  // True once a replay would cost more than a checkpoint, or the region is filling up.
  std::uint64_t blocks_until_long() const;
  bool is_long() const { return blocks_until_long() == 0; }

  // `region` of `layout` must not overlap the active region.
  bool begin_checkpoint(const Layout& layout, std::uint64_t region);
  bool add_objects(const Frames& puts, std::uint64_t count);
  // Adds the entries that must follow the objects, and makes the checkpoint the active one.
  bool finish_checkpoint(const Frames& rest);

 private:
  bool write_frame(const Superblock& owner, std::uint64_t& position, std::string_view payload);
  bool write_superblocks();

  Disk& disk_;
  Memory memory_{0};  // Accounts for the journal's buffers, apart from the RAM tier.
  Superblock superblock_;
  bool superblocks_written_ = false;
  std::uint64_t end_ = 0;
  Superblock next_;
};

}  // namespace larder::store
