#pragma once

#include <span>
#include <vector>

#include "ml/network.hpp"
#include "policies/parameters.hpp"
#include "policies/queue.hpp"
#include "policies/residents.hpp"

namespace larder::policies::lru_base {

// What LRU-BaSE knows of an object, as of its last request.
struct Reuse {
  std::uint64_t last_request = 0;
  Time last_time;
  float frequency = 0;
  // Between its last two requests, or zero.
  float gap_requests = 0;
  float gap_seconds = 0;
};

struct RearOptions {
  // Reads `rear`, `least-rear` and `victims`.
  explicit RearOptions(Parameters& parameters);

  double share;
  std::uint64_t least;
  std::uint64_t victims;  // Chosen by each inference.
};

// An LRU queue whose victims an agent picks from its rear section. The policy has one, and its
// learner practises on another. Uses Entry::slot.
class RearQueue {
 public:
  explicit RearQueue(const RearOptions& options) : options_(options) {}

  const Queue& queue() const { return queue_; }
  std::uint64_t memory_bytes() const { return reuse_.memory_bytes(); }

  void push_front(Entry& entry, const Reuse& reuse);
  void remove(Entry& entry);
  void resized(const Entry& entry, std::uint64_t old_size) { queue_.resized(entry, old_size); }
  void reserve(std::uint64_t count) { reuse_.reserve(count); }
  void start_walk() { queue_.start_walk(); }
  bool walk(std::size_t steps, EntryVisitor visitor) { return queue_.walk(steps, visitor); }

  // The agent's state: the rear section, from the back, and each one's features. A long section is
  // shown a part at a time, in turn, so that no inference is slow. The queue stands for one
  // `scale` times as long.
  void look(std::uint64_t now, Time time, std::uint64_t scale);
  std::span<Entry* const> candidates() const { return candidates_; }
  std::span<const ml::Network::Input> features() const { return features_; }

  // Dooms the candidates with the highest scores, and returns their indices, the best first.
  std::span<const std::uint32_t> doom(std::span<const float> scores);
  // The best of the doomed that has not been hit or removed since, or null.
  Entry* next_victim() const { return doomed_.empty() ? nullptr : doomed_.front(); }

 private:
  RearOptions options_;
  Queue queue_;
  Residents<Reuse> reuse_;
  Entry* cursor_ = nullptr;
  std::uint64_t shown_ = 0;  // Of the section, since the cursor left the back.
  std::vector<Entry*> candidates_;
  std::vector<ml::Network::Input> features_;
  std::vector<std::uint32_t> order_;
  std::vector<Entry*> doomed_;
};

}  // namespace larder::policies::lru_base
