#pragma once

#include "policies/aggregate_delay.hpp"
#include "policies/forecast/curve.hpp"
#include "policies/forecast/record.hpp"

namespace larder::policies::forecast {

// What is remembered of an object under each objective. Its `cost` is that of a miss, and its
// `price` is the same for each byte of room that it takes.

inline Log log_of_size(std::uint64_t size) {
  return log_of(static_cast<float>(std::max<std::uint64_t>(size, 1)));
}

struct PastForBytes : Record {
  float cost() const { return static_cast<float>(rough_size() + 1); }
  Log price(std::uint64_t /*size*/) const { return 0; }
};

struct PastForRequests : Record {
  float cost() const { return 1; }
  Log price(std::uint64_t size) const { return -log_of_size(size); }
};

struct PastForLatency : Record {
  float cost() const { return delay.per_miss() + 1; }
  Log price(std::uint64_t size) const { return log_of(cost()) - log_of_size(size); }

  AggregateDelay delay;
};

}  // namespace larder::policies::forecast
