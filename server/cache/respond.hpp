#pragma once

#include "server/cache/body.hpp"
#include "server/cache/meta.hpp"
#include "server/cache/visit.hpp"

namespace larder::cache {

// A whole response, before the client's conditions and ranges are applied to it.
struct Reply {
  int status = 200;
  std::string_view reason;
  http::FieldsView fields;
  std::optional<std::uint64_t> size;
  // Set for a response that may be stored.
  const Meta* meta = nullptr;
  const http::Freshness* freshness = nullptr;
  // The origin saw the client's conditions, and this is its answer to them.
  bool is_final = false;
};

// Sends the reply as a 304, a range or in whole. False, with nothing sent, if the body turns out to
// be gone: the request can then be tried again.
net::Task<bool> respond(Visit& visit, const Reply& reply, Body& body);

}  // namespace larder::cache
