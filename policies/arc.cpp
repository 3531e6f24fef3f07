#include "policies/arc.hpp"

#include "policies/registry.hpp"

namespace larder::policies {

Arc::Arc(const Context& context, Parameters& parameters)
    : capacity_(context.capacity),
      steps_by_size_(parameters.choice("step", {"unit", "size"}) == "size"),
      trims_by_bytes_(parameters.choice("ghosts", {"one", "bytes"}) == "bytes") {}

void Arc::on_hit(Entry& entry, const Access& /*access*/) {
  move(entry, kFrequent);
}

bool Arc::admits(const Entry& newcomer, std::uint64_t /*shortfall*/, const Access& /*access*/) {
  returning_from_.reset();
  incoming_ = newcomer.size;
  for (const std::uint8_t list : {kRecent, kFrequent}) {
    const auto own = static_cast<double>(std::max<std::uint64_t>(ghosts_[list].bytes(), 1));
    if (!ghosts_[list].take(newcomer.key)) continue;
    returning_from_ = list;
    const double unit = steps_by_size_ ? static_cast<double>(newcomer.size) : 1;
    const double step = unit * std::max(1.0, static_cast<double>(ghosts_[1 - list].bytes()) / own);
    recent_target_ = std::clamp(recent_target_ + (list == kRecent ? step : -step), 0.0,
                                static_cast<double>(capacity_));
  }
  return true;
}

Entry& Arc::evict(const Access& access) {
  // The paper's case IV, for a newcomer that is in neither ghost list.
  if (!trims_by_bytes_ && !returning_from_) {
    if (recent_side_is_full() && ghosts_[kRecent].empty() && !queues_[kRecent].empty()) {
      Entry& victim = choose(queues_[kRecent], access);
      queues_[kRecent].remove(victim);
      return victim;
    }
    forget_one_ghost();
  }

  const auto recent = static_cast<double>(queues_[kRecent].bytes());
  const bool over_target =
      recent > recent_target_ || (recent == recent_target_ && returning_from_ == kFrequent);
  const bool from_recent = queues_[kFrequent].empty() || (over_target && !queues_[kRecent].empty());

  Entry& victim = choose(queues_[from_recent ? kRecent : kFrequent], access);
  queues_[victim.queue].remove(victim);
  ghosts_[victim.queue].push(victim.key, victim.size);
  trim_ghosts();
  return victim;
}

void Arc::on_insert(Entry& entry, const Access& /*access*/) {
  push(entry, returning_from_ ? kFrequent : kRecent);
  returning_from_.reset();
  incoming_ = 0;
  trim_ghosts();
}

bool Arc::recent_side_is_full() const {
  return queues_[kRecent].bytes() + ghosts_[kRecent].bytes() + incoming_ > capacity_;
}

void Arc::forget_one_ghost() {
  std::uint64_t bytes = 0;
  for (const std::uint8_t list : {kRecent, kFrequent}) {
    bytes += queues_[list].bytes() + ghosts_[list].bytes();
  }
  const bool recent = recent_side_is_full();
  GhostList<>& ghosts = ghosts_[recent ? kRecent : kFrequent];
  if ((recent || bytes / 2 >= capacity_) && !ghosts.empty()) ghosts.drop_oldest();
}

// The paper's invariants: the recent side holds at most one cache, and both sides two.
void Arc::trim_ghosts() {
  const auto left = [&](std::uint64_t taken) { return capacity_ - std::min(capacity_, taken); };
  const std::uint64_t most = most_ghosts(residents(), 2);
  if (!trims_by_bytes_) {
    // One for one bounds nothing when sizes differ. The floor costs 2 MB a list.
    constexpr std::uint64_t kFloor = 65536;
    for (GhostList<>& ghosts : ghosts_) ghosts.trim(UINT64_MAX, std::max(most, kFloor));
    return;
  }
  ghosts_[kRecent].trim(left(queues_[kRecent].bytes()), most);
  ghosts_[kFrequent].trim(
      left(queues_[kRecent].bytes() + ghosts_[kRecent].bytes()) + left(queues_[kFrequent].bytes()),
      most);
}

std::uint64_t Arc::memory_bytes() const {
  return ghosts_[kRecent].memory_bytes() + ghosts_[kFrequent].memory_bytes();
}

std::vector<Gauge> Arc::gauges() const {
  return {{"arc_recent_target_bytes", "The room that ARC aims to give to objects seen once.",
           recent_target_}};
}

std::unique_ptr<Policy> make_arc(const Context& context, Parameters& parameters) {
  return std::make_unique<Arc>(context, parameters);
}

}  // namespace larder::policies
