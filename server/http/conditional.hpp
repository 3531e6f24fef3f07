#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "server/http/message.hpp"

// Validators and preconditions (RFC 9110, sections 8.8 and 13; RFC 9111, section 4.3).
namespace larder::http {

bool has_validator(FieldsView response);

// If-Match or If-Unmodified-Since, which only the origin may evaluate: forward such a request.
bool has_origin_preconditions(FieldsView request);
// Whether the client's If-None-Match or If-Modified-Since calls for a 304. Allocates nothing.
bool is_not_modified(FieldsView request, int stored_status, FieldsView stored);
// Whether Range applies: true without If-Range, or when that matches strongly. Allocates nothing.
bool if_range_holds(FieldsView request, FieldsView stored);

// Removes every If-* precondition and Range, so that the answer is of use to all clients.
void remove_conditions(Fields& request);
// Sets If-None-Match and If-Modified-Since from the stored response, in place of the client's.
void set_validators(Fields& request, FieldsView stored);

// Whether a 304, the answer to set_validators(), is about the stored response. If not, ask again
// without conditions.
bool not_modified_matches(FieldsView stored, FieldsView not_modified);
// Whether a response to HEAD may update the stored one. If not, the stored one is out of date.
bool head_matches(int stored_status, FieldsView stored, std::uint64_t stored_size,
                  const Response& head);

// What may go in If-Range: a strong ETag, or without any ETag a Last-Modified that is strong.
std::optional<std::string_view> strong_validator(FieldsView response);
// Whether bytes of the two may be joined: equal strong validators and content codings. The caller
// compares the total sizes.
bool same_representation(FieldsView a, FieldsView b);

// Marks the ETag as weak, as it must be once the body has been compressed or decompressed.
void weaken_etag(Fields& response);

}  // namespace larder::http
