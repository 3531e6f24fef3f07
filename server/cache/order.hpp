#pragma once

#include "server/cache/fill_table.hpp"
#include "server/cache/visit.hpp"

// From a request to a fill.
namespace larder::cache {

// An order for the whole response.
Order order_for(const Visit& visit);

// Has the origin asked just what the client asked, because the answer is not expected to be shared.
void leave_as_sent(Order& order, const Visit& visit);

// Starts the fill if the seat is its leader's.
void start_if_leading(Worker& worker, const Seat& seat);

// Waits for a fill's answer, and counts that as the request's wait for the origin.
net::Task<std::shared_ptr<const Answer>> await_origin(Visit& visit, Seat& seat,
                                                      net::Exchange* first_client);

}  // namespace larder::cache
