#pragma once

#include "server/cache/visit.hpp"

namespace larder::cache {

// Answers one request, in whatever way it calls for.
net::Task<> serve(Visit& visit);

// Answers from the origin, whatever is stored. `reason` is a literal token.
net::Task<> serve_without_store(Visit& visit, std::string_view reason);

}  // namespace larder::cache
