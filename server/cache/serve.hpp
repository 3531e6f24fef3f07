#pragma once

#include "server/cache/visit.hpp"

namespace larder::cache {

// Answers one request, in whatever way it calls for.
net::Task<> serve(Visit& visit);

}  // namespace larder::cache
