#pragma once

#include <vector>

#include "config/config.hpp"
#include "server/http/fields.hpp"

// A route's `request_headers` and `response_headers`.
namespace larder::proxy {

void apply_to_request(const std::vector<config::HeaderRule>& rules, http::Fields& fields);
// A rule does not make an error cacheable further down, or hide what a response varies by.
void apply_to_response(const std::vector<config::HeaderRule>& rules, int status,
                       http::Fields& fields);

}  // namespace larder::proxy
