#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>

#include "lab/sim/job.hpp"

namespace larder::sim {

// Counts a trace's objects and their bytes in bounded memory: exactly up to `most_objects`, and
// beyond that from a sample that favours large objects, as they carry most of the bytes.
class Survey final : public Consumer {
 public:
  explicit Survey(std::size_t most_objects = 800'000) : most_objects_(most_objects) {}

  void consume(std::span<const Event> events) override;
  // Sets `objects`, `distinct_bytes`, `size_changes` and `estimated`.
  void describe(TraceFacts& facts) const;

 private:
  struct Sizes {
    std::uint64_t latest;
    std::uint64_t largest;
  };

  void count(const Event& event);
  double chance(std::uint64_t size) const;
  bool is_kept(std::uint64_t id, std::uint64_t size) const;
  [[gnu::noinline]] void thin();

  std::size_t most_objects_;
  absl::flat_hash_map<std::uint64_t, Sizes> objects_;
  double size_changes_ = 0;
  // Objects of this size are all kept. Zero while the count is exact.
  double certain_size_ = 0;
  // Smaller objects have the chance of this size, or their number would be a wild guess.
  double least_size_ = 0;
};

// Learns, in a first pass, when each request's object comes next. Takes 4 bytes for each request,
// and during that pass about 40 for each object.
class Future final : public Consumer {
 public:
  // One that is not `required` gives up on a huge trace.
  explicit Future(bool required) : required_(required) {}

  void consume(std::span<const Event> events) override;
  // Ends the first pass. False if it gave up.
  bool complete();

  std::uint64_t next_after(std::uint64_t position) const {
    const std::uint32_t gap = position < gaps_.size() ? gaps_[position] : 0;
    return gap == 0 ? policies::kNever : position + gap;
  }

 private:
  struct Last {
    std::uint64_t position;
    std::uint64_t size;
  };

  bool required_;
  bool gave_up_ = false;
  absl::flat_hash_map<std::uint64_t, Last> objects_;
  std::deque<std::uint32_t> gaps_;
};

}  // namespace larder::sim
