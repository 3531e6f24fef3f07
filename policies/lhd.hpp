#pragma once

#include <array>

#include "policies/parameters.hpp"
#include "policies/residents.hpp"

namespace larder::policies {

// Beckmann, Chen and Cidon, "LHD: Improving Cache Hit Rate by Maximizing Hit Density" (NSDI 2018).
// Learns, for each class of object and each age, the hits to expect per unit of time still to be
// spent in the cache. Of a random sample, the object with the fewest per byte is evicted.
//
// Ages fall into logarithmic buckets, in place of the paper's tuned coarsening, and the model is
// rebuilt at an interval that follows the number of residents. Uses Entry::slot and Entry::queue.
class Lhd : public Policy {
 public:
  Lhd(const Context& context, Parameters& parameters);

  void on_hit(Entry& entry, const Access& access) override;
  void on_miss(ObjectKey key, std::uint64_t size, const Access& access) override;
  Entry& evict(const Access& access) override;
  void on_insert(Entry& entry, const Access& access) override;
  void on_remove(Entry& entry) override;
  void on_resize(Entry& entry, std::uint64_t old_size) override;
  void on_restore(Entry& entry, const Access& access) override;
  void start_walk() override { residents_.start_walk(); }
  bool walk(std::size_t steps, EntryVisitor visitor) override;
  void reserve(std::uint64_t residents) override { residents_.reserve(residents); }
  std::uint64_t memory_bytes() const override;

 protected:
  // What a hit on `entry` is worth, as a factor on its hit density.
  virtual double hit_value(const Entry& /*entry*/) const { return 1; }

 private:
  static constexpr std::size_t kClasses = 16;
  static constexpr std::size_t kAgeBuckets = 128;

  struct State {
    std::uint64_t last_request;
    std::uint64_t size;  // A copy, so that a sample reads no entry.
    std::uint32_t last_gap;
    std::uint8_t object_class;
    // An explorer outstays its rank, so that the model sees what happens at greater ages.
    bool explorer;
  };

  struct AgeBucket {
    float hits = 0;
    float evictions = 0;
    float density = 0;
  };

  void tick();
  void rebuild_model();
  void set_explorer(State& state, bool explorer);
  AgeBucket& bucket_of(const State& state);
  double worth(const Residents<State>::Row& row) const;

  std::uint64_t samples_;
  std::uint64_t most_explorer_bytes_;
  Random random_;
  Residents<State> residents_;
  std::array<std::array<AgeBucket, kAgeBuckets>, kClasses> model_;
  std::uint64_t now_ = 0;
  std::uint64_t next_rebuild_ = 0;
  std::uint64_t explorer_bytes_ = 0;
  double mean_eviction_age_ = 0;
};

}  // namespace larder::policies
