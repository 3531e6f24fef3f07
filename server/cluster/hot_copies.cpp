#include "server/cluster/hot_copies.hpp"

#include <algorithm>
#include <mutex>

#include "base/hash.hpp"

namespace larder::cluster {

std::uint64_t HotCopy::cost() const {
  // The tags repeat some of the fields.
  return 2 * (sizeof *this + fields.wire().size()) + key.size() + selecting_text.size() +
         body.size();
}

bool HotCopies::count(std::uint64_t hash, Duration now, Duration window) {
  constexpr std::uint64_t kField = 0xffff;
  std::atomic<std::uint64_t>& counter = counters_[hash % kCounters];
  const std::uint64_t seen = counter.load(std::memory_order_relaxed);
  const std::uint64_t number = static_cast<std::uint64_t>(now / window) & kField;
  const std::uint64_t windows_ago = (number - (seen >> 16)) & kField;
  std::uint64_t requests = windows_ago > 1 ? 0 : (seen & kField) >> windows_ago;
  std::uint64_t holder = hash >> 32;
  if (requests > 0 && seen >> 32 != holder) {
    // A key must outvote the one that has its counter.
    holder = seen >> 32;
    --requests;
  } else {
    requests = std::min(requests + 1, 2 * kHotRequests);
  }
  // A count that is lost in a race does no harm, and the hottest keys write nothing.
  const std::uint64_t next = holder << 32 | number << 16 | requests;
  if (next != seen) counter.store(next, std::memory_order_relaxed);
  return holder == hash >> 32 && requests >= kHotRequests;
}

std::shared_ptr<const HotCopy> HotCopies::find(std::string_view key, http::FieldsView request,
                                               http::CodingSet codings, Duration now) const {
  const std::shared_lock lock(mutex_);
  const auto entry = by_key_.find(hash64(key));
  if (entry == by_key_.end()) return nullptr;
  const auto suits = [&](const std::shared_ptr<const HotCopy>& copy) {
    if (copy->key != key || now >= copy->until) return false;
    if (copy->freshness.varies_by_encoding && copy->codings != codings) return false;
    return cache::selecting_text(copy->vary_names, request) == copy->selecting_text;
  };
  const auto latest = std::find_if(entry->second.rbegin(), entry->second.rend(), suits);
  return latest == entry->second.rend() ? nullptr : *latest;
}

void HotCopies::keep(std::shared_ptr<const HotCopy> copy, std::uint64_t capacity) {
  const std::uint64_t cost = copy->cost();
  const std::lock_guard lock(mutex_);
  if (cost > capacity || copy->owner_asked <= cleared_at_) return;
  while (bytes_ + cost > capacity) drop_oldest();
  Variants& variants = by_key_[hash64(copy->key)];
  if (variants.size() == kMostVariants) variants.erase(variants.begin());
  variants.push_back(copy);
  by_age_.push_back(std::move(copy));
  bytes_ += cost;
}

void HotCopies::drop_oldest() {
  const std::shared_ptr<const HotCopy> oldest = std::move(by_age_.front());
  by_age_.pop_front();
  bytes_ -= oldest->cost();
  const auto entry = by_key_.find(hash64(oldest->key));
  if (entry == by_key_.end()) return;
  std::erase(entry->second, oldest);
  if (entry->second.empty()) by_key_.erase(entry);
}

void HotCopies::withdraw(std::string_view key) {
  const std::lock_guard lock(mutex_);
  by_key_.erase(hash64(key));
}

void HotCopies::drop_expired(Duration now) {
  const std::lock_guard lock(mutex_);
  while (!by_age_.empty() && by_age_.front()->until <= now) drop_oldest();
}

void HotCopies::clear(Duration now) {
  const std::lock_guard lock(mutex_);
  while (!by_age_.empty()) drop_oldest();
  cleared_at_ = now;
}

std::uint64_t HotCopies::bytes() const {
  const std::shared_lock lock(mutex_);
  return bytes_;
}

}  // namespace larder::cluster
