#include "server/http/storable.hpp"

#include <algorithm>
#include <array>

#include "server/http/coding.hpp"
#include "server/http/conditional.hpp"
#include "server/http/credentials.hpp"
#include "server/http/date.hpp"
#include "server/http/status.hpp"
#include "server/http/syntax.hpp"
#include "server/http/vary.hpp"

namespace larder::http {
namespace {

constexpr Duration kZero{0};
constexpr Duration kLongestHeuristic = std::chrono::hours(24);

// RFC 9110, section 15.1.
constexpr std::array kHeuristicStatuses{200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501};
// These answer something in the request that is not in the key, or RFC 6585 forbids storing them.
constexpr std::array kNeverStored{206, 226, 304, 407, 408, 411, 412, 413,
                                  416, 417, 421, 428, 429, 431, 511};

bool contains(std::span<const int> statuses, int status) {
  return std::ranges::find(statuses, status) != statuses.end();
}

// The first member counts, and an invalid one is ignored (RFC 9111, section 5.1).
Duration age_field(FieldsView fields) {
  std::string_view list = fields.get("Age").value_or("");
  std::string_view member = take_member(list);
  return parse_delta_seconds(take_member(member, ';')).value_or(kZero);
}

std::optional<Duration> stated_lifetime(const ResponseDirectives& directives, FieldsView fields,
                                        Time date) {
  if (directives.s_maxage) return directives.s_maxage;
  if (directives.max_age) return directives.max_age;
  if (directives.targeted || !fields.has("Expires")) return std::nullopt;
  return std::clamp(date_field(fields, "Expires").value_or(date) - date, kZero, kLongestDelta);
}

Duration heuristic_lifetime(FieldsView fields, const StorageRules& rules, Time date) {
  if (rules.default_ttl) return *rules.default_ttl;
  const Duration unchanged = date - date_field(fields, "Last-Modified").value_or(date);
  return std::clamp(unchanged / 10, kZero, kLongestHeuristic);
}

void set_stale_rules(Freshness& freshness, const ResponseDirectives& directives,
                     const StorageRules& rules) {
  if (directives.no_cache || directives.must_revalidate || directives.proxy_revalidate) {
    freshness.must_revalidate = true;
    return;
  }
  // s-maxage implies proxy-revalidate, and a response that was never fresh may well be personal.
  // Only the origin's own word allows serving either of them stale.
  const bool guarded = directives.s_maxage || freshness.lifetime == kZero;
  freshness.stale_while_revalidate =
      directives.stale_while_revalidate.value_or(guarded ? kZero : rules.stale_while_revalidate);
  freshness.stale_if_error =
      directives.stale_if_error.value_or(guarded ? kZero : rules.stale_if_error);
  freshness.must_revalidate =
      guarded && freshness.stale_while_revalidate == kZero && freshness.stale_if_error == kZero;
}

// Date has whole seconds, so the clock that it is compared with must too.
Time in_whole_seconds(Time time) {
  return std::chrono::floor<std::chrono::seconds>(time);
}

// Sets all that a route's rules have a say in.
void apply_rules(Freshness& freshness, const ResponseDirectives& directives, FieldsView fields,
                 Time date, const StorageRules& rules) {
  const auto stated = stated_lifetime(directives, fields, date);
  const Duration lifetime = stated ? *stated : heuristic_lifetime(fields, rules, date);
  freshness.lifetime =
      directives.no_cache ? kZero : std::min(lifetime, rules.max_ttl.value_or(lifetime));
  freshness.rules_id = rules.id;
  set_stale_rules(freshness, directives, rules);
}

bool is_static_asset(FieldsView response) {
  static const std::vector<std::string> kTypes{"text/css",
                                               "*javascript",
                                               "*ecmascript",
                                               "application/wasm",
                                               "image/*",
                                               "video/*",
                                               "audio/*",
                                               "application/ogg",
                                               "font/*",
                                               "application/font-*",
                                               "application/x-font-*",
                                               "application/vnd.ms-fontobject"};
  return media_type_matches(response, kTypes);
}

Refusal refusal_of_request(const Request& request, const ResponseDirectives& directives) {
  const bool shareable = directives.is_public || directives.must_revalidate || directives.s_maxage;
  if (!shareable && request.fields.has("Authorization")) return Refusal::authorization;
  if (request_directives(request.fields).no_store) return Refusal::request_no_store;
  return Refusal::none;
}

Refusal refusal_of_response(int status, FieldsView fields, const ResponseDirectives& directives,
                            const StorageRules& rules) {
  if (directives.must_understand && reason_phrase(status).empty()) return Refusal::status;
  if (directives.no_store && !directives.must_understand) return Refusal::no_store;
  if (directives.is_private) return Refusal::is_private;
  if (rules.set_cookie == SetCookie::pass && fields.has("Set-Cookie") &&
      !directives.withholds("Set-Cookie")) {
    return Refusal::set_cookie;
  }
  return parse_vary(fields).star ? Refusal::vary_star : Refusal::none;
}

}  // namespace

std::string_view to_string(Refusal refusal) {
  constexpr std::array<std::string_view, 12> kNames{
      "none",      "method",      "status",        "no-store",         "private", "set-cookie",
      "vary-star", "no-lifetime", "authorization", "request-no-store", "cookie",  "signed-query"};
  return kNames.at(static_cast<std::size_t>(refusal));
}

Verdict judge(const Request& request, int status, FieldsView fields, const StorageRules& rules,
              Time request_time, Time response_time) {
  if (!request.is_get() && !request.is_head()) return {.refusal = Refusal::method};
  if (status < 200 || status > 599 || contains(kNeverStored, status)) {
    return {.refusal = Refusal::status};
  }
  const ResponseDirectives directives = response_directives(fields);
  if (const Refusal refusal = refusal_of_request(request, directives); refusal != Refusal::none) {
    return {.refusal = refusal};
  }
  const bool about_url = status < 500;
  if (const Refusal refusal = refusal_of_response(status, fields, directives, rules);
      refusal != Refusal::none) {
    return {refusal, about_url};
  }

  const Time received = in_whole_seconds(response_time);
  const Time date = date_field(fields, "Date").value_or(received);
  const bool is_guessed = !stated_lifetime(directives, fields, date);
  if (is_guessed && !directives.is_public && !contains(kHeuristicStatuses, status)) {
    return {Refusal::status, about_url};
  }
  // The signature may expire, and only the origin knows when.
  if (is_guessed && has_signed_query(request.target)) return {Refusal::signed_query, about_url};
  const bool with_cookie = has_cookies(request.fields);
  const Duration delay = std::max(kZero, response_time - request_time);
  const Vary vary = parse_vary(fields);
  Freshness freshness{
      .response_time = response_time,
      .initial_age = std::min(kLongestDelta, std::max(received - date, age_field(fields) + delay)),
      .immutable = directives.immutable,
      .has_validator = has_validator(fields),
      .has_vary = vary.others,
      .varies_by_encoding = vary.accept_encoding,
      .fetched_with_cookie = with_cookie,
      .fetched_without_cookie = !with_cookie,
  };
  apply_rules(freshness, directives, fields, date, rules);
  if (freshness.validates_every_use() && !freshness.has_validator) {
    return {Refusal::no_lifetime, about_url};
  }
  if (with_cookie && !rules.cache_with_cookies && may_depend_on_cookie(fields, response_time)) {
    return {.refusal = Refusal::cookie};
  }
  return {.freshness = freshness};
}

bool states_lifetime(FieldsView response) {
  return stated_lifetime(response_directives(response), response, Time()).has_value();
}

bool may_depend_on_cookie(FieldsView response, Time now) {
  if (is_static_asset(response)) return false;
  const ResponseDirectives directives = response_directives(response);
  const Time date =
      response.has("Expires") ? date_field(response, "Date").value_or(in_whole_seconds(now)) : now;
  const auto lifetime = directives.no_cache ? kZero : stated_lifetime(directives, response, date);
  if (!lifetime) return true;
  // Revalidation is no guard: many origins give all visitors' versions of a page the same ETag.
  return *lifetime == kZero && !directives.is_public && !directives.targeted;
}

std::optional<Freshness> judge_again(Freshness stored, FieldsView fields,
                                     const StorageRules& rules) {
  if (rules.set_cookie != SetCookie::store && fields.has("Set-Cookie")) return std::nullopt;
  if (stored.fetched_with_cookie && !rules.cache_with_cookies &&
      may_depend_on_cookie(fields, stored.response_time)) {
    return std::nullopt;
  }
  const Time date = date_field(fields, "Date").value_or(in_whole_seconds(stored.response_time));
  apply_rules(stored, response_directives(fields), fields, date, rules);
  return stored;
}

}  // namespace larder::http
