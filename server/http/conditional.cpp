#include "server/http/conditional.hpp"

#include <string>

#include "server/http/coding.hpp"
#include "server/http/date.hpp"
#include "server/http/syntax.hpp"

namespace larder::http {
namespace {

bool is_weak(std::string_view tag) {
  return tag.starts_with("W/");
}
std::string_view opaque(std::string_view tag) {
  return is_weak(tag) ? tag.substr(2) : tag;
}

std::optional<std::string_view> etag(FieldsView response) {
  const auto tag = response.get("ETag");
  if (!tag || tag->empty()) return std::nullopt;
  return tag;
}

// Not take_member(): in an entity tag a backslash escapes nothing.
std::string_view take_tag(std::string_view& list) {
  list = trim(list);
  const std::size_t open = is_weak(list) ? 2 : 0;
  const std::size_t close = list.substr(open).starts_with('"') ? list.find('"', open + 1) : 0;
  const std::size_t end = list.find(',', close == std::string_view::npos ? 0 : close);
  const std::string_view tag = trim(list.substr(0, end));
  list.remove_prefix(end == std::string_view::npos ? list.size() : end + 1);
  return tag;
}

bool none_match_fails(FieldsView request, std::optional<std::string_view> current) {
  bool matched = false;
  request.for_each("If-None-Match", [&](std::string_view list) {
    while (!matched && !list.empty()) {
      const std::string_view tag = take_tag(list);
      matched = tag == "*" || (current && opaque(tag) == opaque(*current));
    }
  });
  return matched;
}

// A second must have passed, or the content might have changed again under the same date.
std::optional<Time> strong_last_modified(FieldsView response) {
  const auto modified = date_field(response, "Last-Modified");
  const auto date = date_field(response, "Date");
  if (!modified || !date || *date <= *modified) return std::nullopt;
  return modified;
}

bool same_last_modified(FieldsView stored, FieldsView update) {
  const auto modified = date_field(update, "Last-Modified");
  return !modified || modified == date_field(stored, "Last-Modified");
}

}  // namespace

bool has_validator(FieldsView response) {
  return etag(response) || date_field(response, "Last-Modified");
}

bool has_origin_preconditions(FieldsView request) {
  return request.has("If-Match") || request.has("If-Unmodified-Since");
}

bool is_not_modified(FieldsView request, int stored_status, FieldsView stored) {
  if (stored_status < 200 || stored_status > 299) return false;
  if (request.has("If-None-Match")) return none_match_fails(request, etag(stored));
  const auto since = date_field(request, "If-Modified-Since");
  if (!since) return false;
  auto modified = date_field(stored, "Last-Modified");
  if (!modified) modified = date_field(stored, "Date");
  return modified && *modified <= *since;
}

bool if_range_holds(FieldsView request, FieldsView stored) {
  const auto condition = request.get("If-Range");
  if (!condition) return true;
  if (const auto date = parse_date(*condition)) return date == strong_last_modified(stored);
  return !is_weak(*condition) && condition == etag(stored);
}

void remove_conditions(Fields& request) {
  for (const std::string_view name : {"If-Match", "If-None-Match", "If-Modified-Since",
                                      "If-Unmodified-Since", "If-Range", "Range"}) {
    request.remove(name);
  }
}

void set_validators(Fields& request, FieldsView stored) {
  request.remove("If-None-Match");
  request.remove("If-Modified-Since");
  if (const auto tag = etag(stored)) request.add("If-None-Match", *tag);
  // Many origins compare the text, so it goes back as it came.
  if (const auto modified = stored.get("Last-Modified"); modified && parse_date(*modified)) {
    request.add("If-Modified-Since", *modified);
  }
}

bool not_modified_matches(FieldsView stored, FieldsView not_modified) {
  const auto ours = etag(stored);
  const auto theirs = etag(not_modified);
  // Weakly, since compression here or at the origin weakens the tag of a 200 but not of a 304.
  if (ours && theirs) return opaque(*ours) == opaque(*theirs);
  return !stored.has("Last-Modified") || same_last_modified(stored, not_modified);
}

bool head_matches(int stored_status, FieldsView stored, std::uint64_t stored_size,
                  const Response& head) {
  if (head.status != stored_status || !same_last_modified(stored, head.fields)) return false;
  const auto tag = etag(head.fields);
  if (tag && opaque(*tag) != opaque(etag(stored).value_or(""))) return false;
  // Lengths in different codings cannot be compared, so then only a validator can tell.
  if (content_coding(stored) != content_coding(head.fields)) return has_validator(head.fields);
  return head.content_length.value_or(stored_size) == stored_size;
}

std::optional<std::string_view> strong_validator(FieldsView response) {
  if (const auto tag = etag(response)) return is_weak(*tag) ? std::nullopt : tag;
  return strong_last_modified(response) ? response.get("Last-Modified") : std::nullopt;
}

bool same_representation(FieldsView a, FieldsView b) {
  const auto validator = strong_validator(a);
  return validator && validator == strong_validator(b) &&
         equal_ignoring_case(a.combined("Content-Encoding"), b.combined("Content-Encoding"));
}

void weaken_etag(Fields& response) {
  const auto tag = etag(response);
  if (tag && !is_weak(*tag)) response.set("ETag", std::string("W/").append(*tag));
}

}  // namespace larder::http
