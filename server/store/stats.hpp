#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

#include "policies/policy.hpp"
#include "server/store/writer.hpp"

namespace larder::store {

// Sizes are in bytes. Counters run from the opening of the store.
struct Stats {
  // Levels.
  std::uint64_t size = 0;
  std::uint64_t capacity = 0;   // What the policy may fill.
  std::uint64_t used = 0;       // The cost of the residents, admitted fills included.
  std::uint64_t allocated = 0;  // Blocks in use: also by pinned victims and unadmitted fills.
  std::uint64_t objects = 0;
  std::uint64_t ram_size = 0;
  std::uint64_t ram_used = 0;
  std::uint64_t marks = 0;  // Prefix and tag purges that await the sweep.
  bool healthy = true;      // False while the disk is failing.

  // Counters.
  std::uint64_t bytes_admitted = 0;  // The cost of the objects that were committed.
  std::uint64_t bytes_written = 0;   // To the device, journal and checkpoints included.
  std::uint64_t bytes_read = 0;
  std::uint64_t evictions = 0;
  std::uint64_t expired = 0;  // Useless objects that gave up their space.
  std::uint64_t purged = 0;   // Objects removed by a purge, at once or when a mark met them.
  std::array<std::uint64_t, kRefusalCount> refused{};  // Indexed by Refusal.
  std::uint64_t checksum_failures = 0;
  std::uint64_t io_errors = 0;
  std::uint64_t checkpoints = 0;

  std::string io_backend;  // "uring" or "threads"; "custom" for an injected device.
  std::string policy;
  std::uint64_t awaiting_policy = 0;  // Residents that an earlier policy still holds.
  std::uint64_t policy_memory = 0;
  std::vector<policies::Gauge> policy_gauges;
};

}  // namespace larder::store
