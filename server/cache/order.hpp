#pragma once

#include "server/cache/fill_table.hpp"
#include "server/cache/visit.hpp"

// From a request to a fill.
namespace larder::cache {

// An order for the whole response.
Order order_for(const Visit& visit);

// Starts the fill if the seat is its leader's.
void start_if_leading(Worker& worker, const Seat& seat);

// Waits for a fill's answer, and counts that as the request's wait for the origin.
net::Task<std::shared_ptr<const Answer>> await_origin(Visit& visit, Fill& fill,
                                                      net::Exchange* first_client);

}  // namespace larder::cache
