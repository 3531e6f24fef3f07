#pragma once

#include "policies/ghost_list.hpp"
#include "policies/parameters.hpp"
#include "policies/queue.hpp"

namespace larder::policies {

// Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache" (FAST 2003). Objects seen
// once and objects seen again have a queue each, and ghosts of both move the border between them.
//
// The paper counts pages, and this counts bytes. By default it keeps the paper's steps to the
// letter, as published comparisons do: the border moves by one unit or more, and each victim pushes
// out at most one ghost. With `step=size` the unit is the size of the object that came back, and
// with `ghosts=bytes` the paper's limits on the ghost lists hold in bytes.
class Arc : public MultiQueuePolicy<2> {
 public:
  Arc(const Context& context, Parameters& parameters);

  void on_hit(Entry& entry, const Access& access) override;
  bool admits(const Entry& newcomer, std::uint64_t shortfall, const Access& access) override;
  Entry& evict(const Access& access) override;
  void on_insert(Entry& entry, const Access& access) override;
  std::uint64_t memory_bytes() const override;
  std::vector<Gauge> gauges() const override;

 protected:
  // The victim within the queue that must shrink, which is not empty.
  virtual Entry& choose(const Queue& queue, const Access& /*access*/) { return *queue.back(); }

 private:
  static constexpr std::uint8_t kRecent = 0;
  static constexpr std::uint8_t kFrequent = 1;

  bool recent_side_is_full() const;
  void forget_one_ghost();
  void trim_ghosts();

  std::uint64_t capacity_;
  bool steps_by_size_;
  bool trims_by_bytes_;
  double recent_target_ = 0;
  std::uint64_t incoming_ = 0;
  std::array<GhostList<>, 2> ghosts_;
  // The list in which the newcomer's ghost was found.
  std::optional<std::uint8_t> returning_from_;
};

}  // namespace larder::policies
