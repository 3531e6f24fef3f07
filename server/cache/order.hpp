#pragma once

#include "server/cache/fill_table.hpp"
#include "server/cache/visit.hpp"

// From a request to a fill.
namespace larder::cache {

// An order for the whole response.
Order order_for(const Visit& visit);

// Starts the fill if the seat is its leader's.
void start_if_leading(Worker& worker, const Seat& seat);

}  // namespace larder::cache
