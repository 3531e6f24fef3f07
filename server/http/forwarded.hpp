#pragma once

#include <span>

#include "base/ip.hpp"
#include "server/http/fields.hpp"

namespace larder::http {

// Who is asking: `peer`, unless that is trusted; then the last address in X-Forwarded-For that is
// not, or the first if all are. Nothing before a malformed entry is believed. Allocates nothing.
IpAddress client_address(const IpAddress& peer, FieldsView request,
                         std::span<const IpNetwork> trusted);

}  // namespace larder::http
