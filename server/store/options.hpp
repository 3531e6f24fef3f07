#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <string>
#include <string_view>

#include "base/clock.hpp"
#include "base/store_limits.hpp"
#include "base/units.hpp"
#include "policies/policy.hpp"
#include "server/store/device.hpp"
#include "server/store/journal/layout.hpp"

namespace larder::store {

// `automatic` is io_uring where the kernel allows it, and threads where not.
enum class IoBackend { automatic, uring, threads };

std::string_view to_string(IoBackend backend);

struct Options {
  // A block device, or a directory that is missing, empty or a store's already.
  std::filesystem::path path;
  // All that the store takes on disk, metadata and slack included.
  std::uint64_t size = kGiB;
  // For chunks and heads, whether cached, being filled or being read.
  std::uint64_t ram = 256 * kMiB;
  // The largest body. Zero means a quarter of the usable capacity.
  std::uint64_t max_object_size = 0;
  // Bytes a day. Zero means no limit.
  std::uint64_t write_budget = 0;
  // Fills under way count. Zero means as many as fit.
  std::uint64_t max_objects = 0;
  IoBackend io = IoBackend::automatic;

  std::string policy = "lru";
  policies::Objective objective = policies::Objective::bytes;
  std::uint64_t seed = 1;
  policies::Services services;

  // Of one key. One more pushes out the oldest.
  std::uint32_t max_variants = 16;
  // Purges that may await the sweep before there is a shortage of marks.
  std::uint32_t max_marks = 65536;
  // How often, in real time, new objects are made durable. Shorter means more syncs.
  Duration sync_interval = std::chrono::milliseconds(250);

  // Outlives the store.
  const Clock* clock = &system_clock();
  // Used in place of `path` and `io` when set.
  std::shared_ptr<Device> device;

  std::uint64_t object_limit() const { return max_objects != 0 ? max_objects : UINT64_MAX; }
  Layout layout() const { return Layout::bounded(size, object_limit()); }
};

}  // namespace larder::store
