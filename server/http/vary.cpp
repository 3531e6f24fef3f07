#include "server/http/vary.hpp"

#include <algorithm>
#include <array>
#include <set>

#include "server/http/syntax.hpp"

namespace larder::http {
namespace {

constexpr std::string_view kAcceptEncoding = "Accept-Encoding";

// Fields that are no lists: a space beside a comma may mean something in them.
constexpr auto kOpaque =
    std::to_array<std::string_view>({"authorization", "cookie", "origin", "referer", "user-agent"});
// Lists in which neither case nor any space means anything. Their order does: many origins take the
// first of two languages of equal weight.
constexpr auto kCaseless = std::to_array<std::string_view>({"accept-charset", "accept-language"});

void append_value(std::string& out, std::string_view name, FieldsView request) {
  if (is_one_of(name, kOpaque)) {
    request.for_each(name, [&](std::string_view line) { out.append(line).push_back('\r'); });
    return;
  }
  const bool caseless = is_one_of(name, kCaseless);
  for_each_member(request, name, [&](std::string_view member) {
    if (!caseless) out.append(member);
    while (caseless && !member.empty()) {
      append_lower_case(out, take_member(member, ';'));
      if (!member.empty()) out.push_back(';');
    }
    out.push_back('\r');
  });
}

}  // namespace

Vary parse_vary(FieldsView response) {
  Vary vary;
  for_each_member(response, "Vary", [&](std::string_view name) {
    if (name == "*" || !is_token(name)) {
      vary.star = true;
    } else if (equal_ignoring_case(name, kAcceptEncoding)) {
      vary.accept_encoding = true;
    } else {
      vary.others = true;
    }
  });
  return vary;
}

std::string vary_names(FieldsView response) {
  std::set<std::string> names;
  for_each_member(response, "Vary", [&](std::string_view name) {
    std::string lower;
    append_lower_case(lower, name);
    if (!equal_ignoring_case(name, kAcceptEncoding)) names.insert(std::move(lower));
  });
  std::string joined;
  for (const std::string& name : names) joined.append(joined.empty() ? "" : ",").append(name);
  return joined;
}

// CR ends a member and LF a field. No value can hold either, so no two requests run together.
void append_selecting_text(std::string& out, std::string_view names, FieldsView request) {
  for_each_member(names, [&](std::string_view name) {
    out.append(name);
    if (request.has(name)) {
      out.push_back(':');
      append_value(out, name, request);
    }
    out.push_back('\n');
  });
}

void add_to_vary(Fields& response, std::string_view name) {
  if (response.view().has_token("Vary", name)) return;
  std::string names = response.view().combined("Vary");
  response.set("Vary", names.append(names.empty() ? "" : ", ").append(name));
}

}  // namespace larder::http
