// Makes bench.py's store, and prints its size. It is full of one-block objects that are in the
// checkpoint but were never written, and its journal is a little short of calling for a checkpoint.

#include <fmt/core.h>

#include "base/error.hpp"
#include "base/hash.hpp"
#include "server/store/io/volume.hpp"
#include "server/store/journal/journal.hpp"

namespace larder::store {
namespace {

constexpr std::uint64_t kPutsPerFrame = 2048;
constexpr std::uint64_t kBlocksShortOfLong = 800;

Put unwritten_object(std::uint64_t number) {
  return {.digest = {hash64(number, 1), hash64(number, 2)},
          .id = number,
          .body_size = 1000,
          .record_size = 400,
          .extents = {Extent::at(Layout::kDataStart + number, 1)}};
}

bool write_checkpoint(Journal& journal, std::uint64_t objects) {
  if (!journal.begin_checkpoint(journal.layout(), 1)) return false;
  for (std::uint64_t first = 0; first < objects; first += kPutsPerFrame) {
    const std::uint64_t count = std::min(kPutsPerFrame, objects - first);
    Frames puts;
    for (std::uint64_t i = 0; i < count; ++i) puts.add(unwritten_object(first + i));
    if (!journal.add_objects(puts, count)) return false;
  }
  return journal.finish_checkpoint({});
}

// The removal of an object that is not there changes nothing.
bool lengthen(Journal& journal) {
  Frames removals;
  while (removals.blocks() < 30) removals.add(Remove{.id = UINT64_MAX});
  while (journal.blocks_until_long() > kBlocksShortOfLong) {
    if (!journal.append(removals)) return false;
  }
  return true;
}

void make_store(const std::string& path, std::uint64_t objects) {
  Options options{.path = path, .size = kMinStoreSize};
  while (usable_capacity(options.size) < objects * kBlockSize) options.size += kMiB;
  Volume volume(options);
  volume.reserve(options.size);
  Journal journal(volume.disk(), new_superblock(options.layout()));
  if (!write_checkpoint(journal, objects) || !lengthen(journal)) {
    throw UserError("cannot write {}: {}", path, volume.disk().last_error());
  }
  volume.keep();
  fmt::print("{}\n", options.size);
}

}  // namespace
}  // namespace larder::store

int main(int count, char** words) {
  try {
    if (count != 3) throw larder::UserError("usage: pauses_store DIRECTORY OBJECTS");
    larder::store::make_store(words[1], larder::parse_size(words[2]));
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
}
