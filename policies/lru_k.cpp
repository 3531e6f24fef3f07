#include "policies/lru_k.hpp"

#include "policies/registry.hpp"

namespace larder::policies {

LruK::LruK(const Context& context, Parameters& parameters)
    : capacity_(context.capacity), k_(parameters.whole_number("k", 2, 1, kMostK)) {}

void LruK::on_hit(Entry& entry, const Access& /*access*/) {
  heap_.update(entry, with_request(entry, heap_.rank(entry).history));
}

bool LruK::admits(const Entry& newcomer, std::uint64_t /*shortfall*/, const Access& /*access*/) {
  newcomer_history_ = ghosts_.take(newcomer.key).value_or(History{});
  return true;
}

Entry& LruK::evict(const Access& /*access*/) {
  Entry& victim = heap_.top();
  ghosts_.push(victim.key, victim.size, heap_.rank(victim).history);
  heap_.remove(victim);
  ghosts_.trim(capacity_, most_ghosts(residents(), 2));
  return victim;
}

void LruK::on_insert(Entry& entry, const Access& /*access*/) {
  heap_.push(entry, with_request(entry, newcomer_history_));
}

void LruK::on_restore(Entry& entry, const Access& /*access*/) {
  History history{};
  if (entry.queue != 0) history.fill(++tick_);
  heap_.push(entry, with_request(entry, history));
}

// No two objects share a tick, so the first request in a history decides among those of its length.
bool LruK::walk(std::size_t steps, EntryVisitor visitor) {
  constexpr std::uint64_t kTicks = std::uint64_t{1} << 48;
  const auto convert = [this](const Rank& rank) {
    std::size_t first = 0;
    while (rank.history[first] == 0) ++first;
    const std::uint64_t tier = (rank.kept ? kMostK : 0) + k_ - first;
    return EvictionRank{static_cast<double>(tier * kTicks + rank.history[first])};
  };
  return heap_.walk(steps, convert, visitor);
}

std::uint64_t LruK::memory_bytes() const {
  return heap_.memory_bytes() + ghosts_.memory_bytes();
}

void LruK::demote(Entry& entry) {
  heap_.update(entry, {.kept = false, .history = heap_.rank(entry).history});
}

// Entry::queue records whether the history is full, which is all that outlives a restart.
LruK::Rank LruK::with_request(Entry& entry, History history) {
  for (std::size_t i = 1; i < k_; ++i) history[i - 1] = history[i];
  history[k_ - 1] = ++tick_;
  entry.queue = history[0] != 0 ? 1 : 0;
  return {.history = history};
}

std::unique_ptr<Policy> make_lru_k(const Context& context, Parameters& parameters) {
  return std::make_unique<LruK>(context, parameters);
}

}  // namespace larder::policies
