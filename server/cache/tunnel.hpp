#pragma once

#include "server/cache/trip.hpp"
#include "server/cache/visit.hpp"

namespace larder::cache {

// Passes on the origin's 101, and then bytes in both directions until both have ended.
net::Task<> tunnel(Visit& visit, Trip& trip);

}  // namespace larder::cache
