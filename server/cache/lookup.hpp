#pragma once

#include "server/cache/meta.hpp"
#include "server/cache/visit.hpp"

namespace larder::cache {

// From RAM, or else from disk. Null for a miss.
net::Task<store::ObjectPtr> load(net::Loop& loop, store::Store& store, std::string_view key,
                                 std::optional<std::uint64_t> variant);

struct Found {
  std::optional<Copy> copy;  // It suits the request, but may be stale.
  // What the key's responses vary by, if any is stored.
  std::string vary_names;
  bool varies_by_encoding = false;
  http::CodingSet untried{http::Coding::gzip, http::Coding::br, http::Coding::zstd};
  bool has_other_variant = false;
  bool withheld = false;  // There is a copy, but not for a request with a Cookie.
};

// Applies a route's present rules to a copy that was stored under others. False if they do not
// allow it.
bool bring_under(const Route& route, Copy& copy);

net::Task<Found> look_up(const Visit& visit);

}  // namespace larder::cache
