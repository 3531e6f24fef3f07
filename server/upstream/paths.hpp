#pragma once

#include <string>
#include <string_view>

#include "base/address.hpp"
#include "server/http/fields.hpp"

// Between the URLs that clients use and those of an origin, which may have another host and a path
// before them.
namespace larder::upstream {

// The target to send to `origin`. It is `target` itself, or else lies in `scratch`.
std::string_view origin_target(const ServerUrl& origin, std::string_view target,
                               std::string& scratch);

// Makes a Location that points into the origin point to the same place through the node.
// `sent_host` is the Host that the origin was sent.
void rewrite_location(http::Fields& response, const ServerUrl& origin, std::string_view client_host,
                      std::string_view sent_host);

}  // namespace larder::upstream
