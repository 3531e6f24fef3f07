#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace larder::ring {

struct Sample {
  std::uint64_t hash = 0;  // key_hash
  std::uint64_t size = 0;
  std::uint64_t time = 0;  // microseconds, on a clock that the nodes roughly share
  bool operator==(const Sample&) const = default;
};

// Whether the key is among the 1 in 2^level that every node samples at that level.
bool is_sampled(std::uint64_t hash, unsigned level);

// Every request for a sample of the keys, in time order. Reuse survives such sampling, and a stack
// distance shrinks by the rate ("Efficient MRC Construction with SHARDS").
struct SampledTrace {
  static constexpr unsigned kMaxLevel = 40;

  unsigned level = 0;
  std::vector<Sample> samples;

  void raise_level(unsigned to);
  // Raises the level until no more than `most` samples are left.
  void thin(std::size_t most);
  bool operator==(const SampledTrace&) const = default;
};

// What one member served as owner in one window. It does not depend on the ring, which may change
// meanwhile.
struct Summary {
  static constexpr std::size_t kMaxSamples = 8192;
  static constexpr std::size_t kMaxArcs = 4096;
  static constexpr std::uint64_t kMaxSize = std::uint64_t{1} << 44;  // larger objects count as this

  std::string member;
  std::uint64_t capacity = 0;  // of its cache, in bytes
  std::uint64_t requests = 0;
  SampledTrace trace;
  // The arcs of requests drawn at random, sorted. Load comes from these, since a sample of keys
  // overlooks most of the few hot ones.
  std::vector<std::uint32_t> arcs;

  // Binary: about 14 bytes a sample, and never over 256 KiB.
  std::string serialise() const;
  // Throws UserError, which names the fault.
  static Summary parse(std::string_view bytes);
  bool operator==(const Summary&) const = default;
};

// The summaries' samples in time order, at one level that leaves no more than `most`.
SampledTrace merge(std::span<const Summary> summaries, std::size_t most);

// Gathers a member's summaries. Any thread may call it. A request costs one atomic addition, and
// takes the lock only if it is sampled, which grows rarer as the window fills.
class Recorder {
 public:
  void record(std::uint64_t hash, std::uint64_t size, std::chrono::microseconds time);
  // Ends the window and starts the next. The more `members` the ring has, the smaller the summary:
  // up to 256 of them send about 1 MiB between them.
  Summary take(std::string member, std::uint64_t capacity, std::size_t members);

 private:
  std::atomic<std::uint64_t> requests_ = 0;
  std::atomic<unsigned> level_ = 0;  // trace_.level, for reading without the lock
  std::atomic<std::uint64_t> windows_ = 0;
  std::mutex mutex_;
  SampledTrace trace_;
  std::vector<std::uint32_t> arcs_;  // a reservoir
};

}  // namespace larder::ring
