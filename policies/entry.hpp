#pragma once

#include <cstdint>

#include "base/clock.hpp"

namespace larder::policies {

// Names an object across evictions. Hosts may pass small sequential ids: hash before sampling.
using ObjectKey = std::uint64_t;

// The end of the queue at which an object was last placed.
enum class InsertPos : std::uint8_t { lru = 0, mru = 1 };

// The engine's part of a resident object. The host owns it (the node inside its inode), sets `key`
// and `size`, and keeps it at one address from admission until eviction or removal. The rest is
// the policy's; one that needs more keeps a table of its own, indexed by `slot`.
struct Entry {
  ObjectKey key = 0;
  std::uint64_t size = 0;
  Entry* prev = nullptr;
  Entry* next = nullptr;
  std::uint32_t slot = 0;
  // These four survive a restart of the node, and come back through Engine::restore.
  InsertPos insert_pos = InsertPos::mru;
  std::uint8_t queue = 0;
  std::uint8_t hits = 0;
  std::uint8_t flags = 0;
};
static_assert(sizeof(Entry) == 40);

inline constexpr std::uint64_t kNever = UINT64_MAX;

// What the host knows of one request.
struct Access {
  Time time;
  // How long a fetch of this object takes; zero when the host does not know.
  Duration fetch_time{0};
  // For offline policies, from the simulator only: the request's number in the trace, and that of
  // the next request for the same object.
  std::uint64_t position = 0;
  std::uint64_t next_position = kNever;
};

}  // namespace larder::policies
