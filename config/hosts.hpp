#pragma once

#include <string_view>

#include "base/address.hpp"

// What can be told of a host without asking DNS.
namespace larder::config {

bool is_loopback(std::string_view host);
// "0.0.0.0" or "::".
bool is_every_interface(std::string_view host);
// Whether a connection to `target` is sure to arrive at a socket bound to `bound`.
bool reaches(const HostPort& target, const HostPort& bound);

}  // namespace larder::config
