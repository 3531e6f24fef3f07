#include "server/http/stored_fields.hpp"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <array>
#include <vector>

#include "server/http/date.hpp"
#include "server/http/directives.hpp"
#include "server/http/syntax.hpp"
#include "server/http/vary.hpp"

namespace larder::http {
namespace {

constexpr auto kHopByHop = std::to_array<std::string_view>(
    {"Connection", "Content-Length", "Keep-Alive", "Proxy-Authenticate",
     "Proxy-Authentication-Info", "Proxy-Authorization", "Proxy-Connection", "TE", "Trailer",
     "Transfer-Encoding", "Upgrade"});

constexpr auto kOfStoredBytes =
    std::to_array<std::string_view>({"Content-Digest", "Content-Encoding", "Content-MD5",
                                     "Content-Range", "Digest", "ETag", "Repr-Digest"});

// Beyond what the RFC demands, those that guide or describe the caches further down.
constexpr auto kInNotModified = std::to_array<std::string_view>(
    {"Cache-Control", "Cache-Status", "CDN-Cache-Control", "Content-Location", "Date", "ETag",
     "Expires", "Last-Modified", "Surrogate-Control", "Vary", "Via"});

// Sorted, so that a head with thousands of names costs no more than its size.
class NameSet {
 public:
  explicit NameSet(std::vector<std::string_view> names) : names_(std::move(names)) {
    std::ranges::sort(names_, before);
  }
  bool has(std::string_view name) const { return std::ranges::binary_search(names_, name, before); }

 private:
  static bool before(std::string_view a, std::string_view b) {
    if (a.size() != b.size()) return a.size() < b.size();
    return std::ranges::lexicographical_compare(a, b, {}, absl::ascii_tolower, absl::ascii_tolower);
  }

  std::vector<std::string_view> names_;
};

// `unwanted` names more fields to leave out.
void copy_without(FieldsView from, std::vector<std::string_view> unwanted, Fields& to) {
  for_each_member(from, "Connection", [&](std::string_view name) { unwanted.push_back(name); });
  const NameSet names(std::move(unwanted));
  to.add_those(
      from, [&](std::string_view name) { return !is_one_of(name, kHopByHop) && !names.has(name); });
}

}  // namespace

void copy_end_to_end(FieldsView from, Fields& to) {
  copy_without(from, {}, to);
}

Fields end_to_end(FieldsView fields) {
  Fields kept;
  copy_end_to_end(fields, kept);
  return kept;
}

Fields fields_to_store(FieldsView response, Time response_time, SetCookie set_cookie) {
  std::vector<std::string_view> unwanted = response_directives(response).withheld;
  unwanted.emplace_back("Age");
  if (set_cookie != SetCookie::store) unwanted.emplace_back("Set-Cookie");
  Fields stored;
  copy_without(response, std::move(unwanted), stored);
  if (!date_field(stored, "Date")) stored.set("Date", format_date(response_time));
  return stored;
}

Fields updated_fields(FieldsView stored, FieldsView update) {
  Fields news;
  copy_without(update, {kOfStoredBytes.begin(), kOfStoredBytes.end()}, news);
  // The old Date goes in any case, or the response would seem as old as before.
  std::vector<std::string_view> replaced{"Date"};
  for (const Field field : news) replaced.push_back(field.name);

  Fields updated;
  copy_without(stored, std::move(replaced), updated);
  for (const Field field : news) updated.add(field.name, field.value);
  // The stored bytes may be in a coding that was chosen here, of which the origin knows nothing.
  if (parse_vary(stored).accept_encoding) add_to_vary(updated, "Accept-Encoding");
  return updated;
}

void copy_not_modified_fields(FieldsView stored, Fields& to) {
  to.add_those(stored, [](std::string_view name) { return is_one_of(name, kInNotModified); });
}

void remove_digests_of_the_whole(Fields& response) {
  for (const std::string_view name :
       {"Content-Digest", "Content-MD5", "x-amz-checksum-crc32", "x-amz-checksum-crc32c",
        "x-amz-checksum-crc64nvme", "x-amz-checksum-sha1", "x-amz-checksum-sha256"}) {
    response.remove(name);
  }
}

}  // namespace larder::http
