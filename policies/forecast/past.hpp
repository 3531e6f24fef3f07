#pragma once

#include "policies/aggregate_delay.hpp"
#include "policies/forecast/curve.hpp"
#include "policies/forecast/record.hpp"

namespace larder::policies::forecast {

// What is remembered of an object under each objective. Its `price` is what a miss would cost, for
// each byte of room that it takes.

inline Log log_of_size(std::uint64_t size) {
  return log_of(static_cast<float>(std::max<std::uint64_t>(size, 1)));
}

struct PastForBytes : Record {
  Log price(std::uint64_t /*size*/) const { return 0; }
};

struct PastForRequests : Record {
  Log price(std::uint64_t size) const { return -log_of_size(size); }
};

struct PastForLatency : Record {
  Log price(std::uint64_t size) const { return log_of(delay.per_miss() + 1) - log_of_size(size); }

  AggregateDelay delay;
};

}  // namespace larder::policies::forecast
