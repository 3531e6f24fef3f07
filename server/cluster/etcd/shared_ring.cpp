#include "server/cluster/etcd/shared_ring.hpp"

#include "base/error.hpp"
#include "base/hash.hpp"

namespace larder::cluster::etcd {
namespace {

constexpr const char* kRingFile = "ring";

}  // namespace

SharedRing::SharedRing(Client& client, StateFiles& files, Host& host, const ring::Member& self)
    : client_(client), files_(files), host_(host) {
  files_.load(kRingFile, [this](std::string_view bytes) { record_ = RingRecord::parse(bytes); });
  if (!record_.ring) record_.ring = std::make_shared<ring::Ring>(std::vector{self}, 0);
  host_.set_ring(record_.ring, nullptr);
}

void SharedRing::adopt(RingRecord record, std::string bytes) {
  published_ = true;
  if (*record.ring == *record_.ring) return;
  const RingPtr previous = ring().version() == 0 ? nullptr : record_.ring;
  record_ = std::move(record);
  host_.set_ring(record_.ring, previous);
  files_.save(kRingFile, std::move(bytes));
  if (!previous || previous->members() != ring().members()) {
    log::info("the ring is at version {}; members: {}", ring().version(), ring().members().size());
  }
}

net::Task<> SharedRing::follow(const std::optional<std::string>& stamp) {
  if (stamp == stamp_) co_return;
  Transaction reading;
  reading.get(kRingStamp).get(kRing);
  const TransactionResult seen = co_await client_.run(reading);
  stamp_ = seen.value(0);
  published_ = false;
  if (!stamp_) co_return;
  try {
    const std::string bytes = seen.value(1).value_or("");
    adopt(RingRecord::parse(bytes), bytes);
  } catch (const UserError& error) {
    log::warning("keeping the last ring, in place of etcd's: {}", error.what());
  }
}

net::Task<> SharedRing::publish(ring::Ring next, std::vector<RingMove> moves, Lease leader) {
  RingRecord record{std::make_shared<ring::Ring>(std::move(next)), record_.moves};
  for (RingMove& move : moves) {
    move.version = record.ring->version();
    move.at = system_clock().now();
    if (record.moves.size() == RingRecord::kMoves) record.moves.erase(record.moves.begin());
    record.moves.push_back(std::move(move));
  }
  const std::string bytes = record.serialise();
  const std::string stamp = fmt::format("{} {:016x}", record.ring->version(), hash64(bytes));
  Transaction writing;
  writing.if_lease(kBalancer, leader).if_value(kRingStamp, stamp_);
  writing.put(kRing, bytes).put(kRingStamp, stamp);
  const TransactionResult outcome = co_await client_.run(writing);
  if (!outcome.succeeded) co_return;
  stamp_ = stamp;
  adopt(std::move(record), bytes);
}

}  // namespace larder::cluster::etcd
