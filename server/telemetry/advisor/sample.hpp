#pragma once

#include <algorithm>
#include <cstdint>

#include "base/clock.hpp"

namespace larder::advisor {

// A request for an object that a cache may store.
struct Request {
  Time time;
  std::uint64_t id = 0;       // A good hash of the object's name and size.
  std::uint64_t cost = 1;     // The room that the object takes. One id always has the same.
  std::uint64_t bytes = 0;    // What a miss takes from the origin.
  bool missed = false;        // By the real cache.
  std::uint64_t unasked = 0;  // Of `bytes`, what the client does not get: the rest of a slice.
};

// An amount of traffic, by both measures.
struct Load {
  double requests = 0;
  double bytes = 0;

  Load& operator+=(const Load& other) {
    requests += other.requests;
    bytes += other.bytes;
    return *this;
  }
  Load operator-(const Load& other) const {
    return {requests - other.requests, bytes - other.bytes};
  }
  Load operator*(double factor) const { return {requests * factor, bytes * factor}; }
};

// What the real cache saw, in the sample or not.
struct Totals {
  Load asked;
  Load missed;
  double unasked_bytes = 0;  // A cache that kept nothing would fetch these too.
  double dropped = 0;        // Requests of the sample that never reached the shadows.

  void count(const Request& request) {
    asked += {1, static_cast<double>(request.bytes - request.unasked)};
    if (request.missed) missed += {1, static_cast<double>(request.bytes)};
    unasked_bytes += static_cast<double>(request.unasked);
  }
  Totals& operator+=(const Totals& other) {
    asked += other.asked;
    missed += other.missed;
    unasked_bytes += other.unasked_bytes;
    dropped += other.dropped;
    return *this;
  }
  Totals operator-(const Totals& other) const {
    return {asked - other.asked, missed - other.missed, unasked_bytes - other.unasked_bytes,
            dropped - other.dropped};
  }
};

// Which objects are in the sample. A few large objects can be most of the bytes, so the chance
// grows with the cost. Lowering either figure only takes objects out.
struct SampleRule {
  double least_chance = 1;
  double chance_per_byte = 0;

  double chance(std::uint64_t cost) const {
    return std::clamp(static_cast<double>(cost) * chance_per_byte, least_chance, 1.0);
  }
  bool takes(std::uint64_t id, std::uint64_t cost) const {
    return static_cast<double>(id >> 11) * 0x1p-53 < chance(cost);
  }
};

}  // namespace larder::advisor
