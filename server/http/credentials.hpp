#pragma once

#include <string_view>

#include "server/http/message.hpp"

// What in a request says who is asking, or that they may. Allocates nothing.
namespace larder::http {

bool has_cookies(FieldsView request);
// Whether a target or URL has a signature or an access token in its query, as a presigned one does.
bool has_signed_query(std::string_view target);
// Whether a signature may cover the request's own fields, so that the origin would refuse it with
// another Range or Accept-Encoding.
bool signs_its_fields(const Request& request);

}  // namespace larder::http
