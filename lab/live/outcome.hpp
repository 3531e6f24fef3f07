#pragma once

#include "lab/live/message.hpp"

namespace larder::live {

enum class Outcome {
  hit,
  collapsed,    // It shared another request's fetch.
  revalidated,  // The origin answered 304.
  miss,         // The origin sent the body for this request.
  unlabelled,   // No cache said what it did.
};

// From Cache-Status (RFC 9211), or else X-Cache-Status, X-Cache or X-Varnish. Through a chain of
// caches, a request is a miss only if it missed in all of them.
Outcome outcome_of(const Head& response);

}  // namespace larder::live
