#pragma once

#include <string>
#include <string_view>

#include "server/cache/control.hpp"

// The JSON of the admin API, for both of its ends.
namespace larder::admin {

// The body of POST /purge, and of its answer.
std::string to_json(const cache::Purge& purge);
// Throws UserError.
cache::Purge parse_purge(std::string_view body);

std::string to_json(const cache::Inspection& inspection);

// The message of an error reply. Empty if `body` is none.
std::string error_message(std::string_view body);

}  // namespace larder::admin
