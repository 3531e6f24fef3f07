#include "server/proxy/header_rules.hpp"

#include <array>

#include "server/http/directives.hpp"
#include "server/http/syntax.hpp"
#include "server/http/vary.hpp"

namespace larder::proxy {
namespace {

bool may_lengthen_lifetime(const config::HeaderRule& rule) {
  constexpr auto kLifetimeFields = std::to_array<std::string_view>(
      {"Cache-Control", "CDN-Cache-Control", "Expires", "Surrogate-Control"});
  if (!http::is_one_of(rule.name, kLifetimeFields)) return false;
  http::Fields stated;
  stated.add("Cache-Control", rule.value);
  const http::ResponseDirectives directives = http::response_directives(stated);
  return !directives.no_store && !directives.no_cache && !directives.is_private;
}

void apply(const config::HeaderRule& rule, http::Fields& fields) {
  fields.remove(rule.name);
  if (!rule.value.empty()) fields.add(rule.name, rule.value);
}

}  // namespace

void apply_to_request(const std::vector<config::HeaderRule>& rules, http::Fields& fields) {
  for (const config::HeaderRule& rule : rules) apply(rule, fields);
}

void apply_to_response(const std::vector<config::HeaderRule>& rules, int status,
                       http::Fields& fields) {
  for (const config::HeaderRule& rule : rules) {
    if (!rule.value.empty() && equal_ignoring_case(rule.name, "Vary")) {
      for (std::string_view names = rule.value; !names.empty();) {
        const std::string_view name = http::take_member(names);
        if (!name.empty()) http::add_to_vary(fields, name);
      }
    } else if (status < 400 || !may_lengthen_lifetime(rule)) {
      apply(rule, fields);
    }
  }
}

}  // namespace larder::proxy
