#pragma once

#include "base/running_hash.hpp"
#include "server/cache/respond.hpp"
#include "server/cache/trip.hpp"

namespace larder::cache {

// Carries a response on from the origin when its bytes here are gone, if the origin still has the
// very same body. A strong validator proves that. Without one, a live body is fetched again from
// the start, and must match what the client has had.
class Resumption {
 public:
  Resumption(Visit& visit, const Reply& reply, const Body& body);
  // For the body of a fill, which is read from its start.
  Resumption(Worker& worker, const Order& order, const Reply& reply);

  void note_sent(std::uint64_t offset, std::string_view bytes);
  // A body that can be read from `offset` to `end`, or null.
  net::Task<Body*> resume(std::uint64_t offset, std::uint64_t end);

 private:
  net::Task<bool> ask_for_the_rest(std::uint64_t offset, std::uint64_t end);
  net::Task<bool> ask_again_and_compare();
  bool has_the_size(std::optional<std::uint64_t> size) const;
  upstream::Request request() const;
  void start_trip(upstream::Request outgoing);

  Worker& worker_;
  const Visit* visit_ = nullptr;  // This or the next.
  const Order* order_ = nullptr;
  const Reply& reply_;
  std::optional<RunningHash> sent_;
  std::uint64_t hashed_ = 0;
  std::unique_ptr<Trip> trip_;
};

}  // namespace larder::cache
