#pragma once

#include "server/cache/trip.hpp"
#include "server/cache/visit.hpp"

namespace larder::cache {

// Why the request must go to the origin without the store being asked, as a token; or empty.
std::string_view bypass_reason(const Visit& visit);

// Relays the request and its response, whatever their size.
net::Task<> pass(Visit& visit, std::string_view reason);

// Relays a response whose head has come. `is_final` is as in Reply.
net::Task<> relay(Visit& visit, Trip& trip, bool is_final);

}  // namespace larder::cache
