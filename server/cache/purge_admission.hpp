#pragma once

#include <memory>

#include "server/cache/control.hpp"
#include "server/cache/runtime_config.hpp"
#include "server/store/store.hpp"

// What comes before a purge: its warnings, and the wait for the sweep when marks run short. Each
// Purge here is normalised.
namespace larder::cache {

// The longest that a client's request is held for the sweep.
inline constexpr Duration kLongestMarkWait = std::chrono::seconds(20);

store::PurgeKind store_kind(Purge::Kind kind);

// Waits while the store's room for a purge of this kind is `shortage` or worse. False if it still
// is after `timeout`.
net::Task<bool> wait_for_marks(net::Loop& loop, store::Store& store, Purge::Kind kind,
                               store::MarkRoom shortage, Duration timeout);

// Why a purge is unlikely to match what its sender meant.
std::vector<std::string> warnings_about(const RuntimeConfig& config, const Purge& purge);

}  // namespace larder::cache
