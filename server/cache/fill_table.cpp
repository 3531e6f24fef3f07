#include "server/cache/fill_table.hpp"

#include "base/hash.hpp"
#include "server/http/tags.hpp"

namespace larder::cache {
namespace {

// Further fills of one key run unlisted, so that joining stays cheap.
constexpr std::size_t kMaxListedPerKey = 32;

}  // namespace

FillTable::Shard& FillTable::shard_of(std::string_view key) {
  return shards_[hash64(key) % shards_.size()];
}

std::uint32_t FillTable::epoch(std::string_view key) const {
  return epochs_[hash64(key) % kEpochs];
}

bool FillTable::is_current(const Listing& listing, const Order& wanted, Time now) const {
  const auto answer = listing.fill->answer();
  if (!answer) return store_.purged(listing.fence, {}) == store::Purged::no;
  if (wanted.whole || wanted.in_background) return true;
  const http::Reuse reuse =
      answer->meta.freshness.reuse(http::request_directives(wanted.request.fields), now);
  return reuse != http::Reuse::validate &&
         store_.purged(listing.fence, http::response_tags(answer->fields)) == store::Purged::no;
}

Seat FillTable::join_or_lead(Order order, net::Loop& loop, std::optional<std::uint32_t> epoch) {
  Shard& shard = shard_of(order.key);
  const std::lock_guard lock(shard.mutex);
  std::size_t listed = 0;
  for (auto [entry, end] = shard.fills.equal_range(order.key); entry != end; ++entry, ++listed) {
    const Listing& listing = entry->second;
    if (!listing.fill->suits(order) || !is_current(listing, order, loop.clock().now())) continue;
    if (auto reader = listing.fill->spool().attach(loop)) {
      return {listing.fill, std::move(reader), listing.fence};
    }
  }
  if (epoch && *epoch != this->epoch(order.key)) return {};
  Seat seat = lead_alone(std::move(order), loop);
  if (listed < kMaxListedPerKey) {
    shard.fills.emplace(seat.fill->order().key, Listing{seat.fill, seat.fence});
  }
  return seat;
}

Seat FillTable::lead_alone(Order order, net::Loop& loop) {
  Seat seat{.fence = store_.fence(order.key), .leads = true};
  seat.fill = std::make_shared<Fill>(std::move(order), loop, store_);
  seat.reader = seat.fill->spool().attach(loop);
  return seat;
}

void FillTable::list(std::string_view key, std::shared_ptr<Fill> fill, store::PurgeFence fence) {
  Shard& shard = shard_of(key);
  const std::lock_guard lock(shard.mutex);
  shard.fills.emplace(key, Listing{std::move(fill), std::move(fence)});
}

void FillTable::unlist(std::string_view key, const Fill& fill) {
  Shard& shard = shard_of(key);
  const std::lock_guard lock(shard.mutex);
  ++epochs_[hash64(key) % kEpochs];
  for (auto [entry, end] = shard.fills.equal_range(key); entry != end; ++entry) {
    if (entry->second.fill.get() != &fill) continue;
    shard.fills.erase(entry);
    return;
  }
}

}  // namespace larder::cache
