// Checksums would stop nearly every input at the door, so these reach the parsers behind them.
#include <cstring>

#include "base/hash.hpp"
#include "server/store/journal/format.hpp"
#include "tests/fuzz/target.hpp"

namespace larder::fuzz {
namespace {

using namespace store;

constexpr std::uint64_t kSeed = 7;
constexpr std::size_t kSummedOfSuperblock = 504;

std::string tail_of(const Record& record, std::uint64_t body_size) {
  std::string tail(body_size % kBlockSize + object_overhead(record.head, body_size), 'x');
  encode_record(record.head, record.checksums, body_size, kSeed, tail);
  return tail;
}

void check_record(std::string_view input) {
  for (const std::uint64_t body_size : {0, 10, 200'000}) {
    const auto record = parse_record(input, body_size);
    if (!record) continue;
    require(object_overhead(record->head, body_size) == input.size(), "every byte has a place");
    std::string tail = tail_of(*record, body_size);
    const auto again = decode_record(tail, body_size, kSeed);
    require(again && again->head == record->head && again->checksums == record->checksums,
            "a record can be read back");
    tail[hash64(input) % tail.size()] ^= 1;
    require(!decode_record(tail, body_size, kSeed), "a flipped bit is noticed");
  }
}

std::string payload_of(const std::vector<JournalEntry>& entries) {
  std::string payload;
  for (const JournalEntry& entry : entries) encode_entry(entry, payload);
  return payload;
}

void check_journal(std::string_view input) {
  std::vector<JournalEntry> entries;
  decode_entries(input, [&](JournalEntry& entry) { entries.push_back(entry); });
  const std::string payload = payload_of(entries);
  std::string frame(frame_blocks(payload.size()) * kBlockSize, '\0');
  encode_frame(payload, kSeed, 1, frame);
  require(decode_frame(frame, kSeed, 1) == payload, "a frame can be read back");
  require(!decode_frame(frame, kSeed, 2), "a frame in the wrong place is void");

  std::vector<JournalEntry> again;
  const bool whole = decode_entries(payload, [&](JournalEntry& entry) { again.push_back(entry); });
  require(whole && again == entries, "entries can be read back");

  frame.replace(kFrameHeaderSize / 2, std::string::npos, input);
  require(decode_frame(frame, kSeed, 1).value_or(payload) == payload, "damage is noticed");
}

void check_superblock(std::string_view input) {
  std::string block(input.substr(0, kSummedOfSuperblock));
  block.resize(kBlockSize);
  const std::uint64_t checksum = hash64(std::string_view(block).substr(0, kSummedOfSuperblock));
  std::memcpy(&block[kSummedOfSuperblock], &checksum, sizeof checksum);
  const auto superblock = decode_superblock(block);
  if (!superblock) return;
  require(claimed_version(block) == superblock->version, "both readers agree on the version");
  encode_superblock(*superblock, block);
  require(decode_superblock(block) == superblock, "a superblock can be read back");
}

}  // namespace

std::vector<Target> store_targets() {
  Record record{{.key = "http://a/", .headers = "A: b\r\n"}, {1, 2, 3, 4}};
  record.head.tags = {"one", "two"};
  const Put put{.id = 300, .body_size = 9000, .record_size = 99, .extents = {{2, 1}, {700, 2}}};
  std::string superblock(kBlockSize, '\0');
  encode_superblock({.size = kGiB, .objects = 5, .objects_end = 1, .checkpoint_end = 2},
                    superblock);

  return {{"store_record",
           check_record,
           {tail_of({}, 0), tail_of(record, 200'000).substr(200'000 % kBlockSize)}},
          {"store_journal",
           check_journal,
           {payload_of({put, Remove{.id = 300}}),
            payload_of({Mark{.number = 9, .text = "http://a/"}, Retire{9}})}},
          {"store_superblock", check_superblock, {superblock.substr(0, 96)}}};
}

}  // namespace larder::fuzz
