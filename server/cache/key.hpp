#pragma once

#include "server/cache/runtime_config.hpp"
#include "server/http/coding.hpp"

// A response is stored under a key, which is its URL after the route's rules, and a variant, which
// comes from the request's fields. A purge of the key removes all of its variants.
namespace larder::cache {

// Lookups and purges both make their keys here. A prefix purge passes no route, because a prefix
// may span several.
void append_key(std::string& out, const http::Url& url, const Route* route);
// The part of a target that is in the key, which is what a shared fill asks the origin for.
std::string keyed_target(std::string_view target, const Route& route);

// The request's values of the fields that a response varies by.
std::string selecting_text(std::string_view vary_names, http::FieldsView request);
std::uint64_t variant_of(std::string_view selecting_text, http::Coding coding);

}  // namespace larder::cache
