#include "server/http/tags.hpp"

#include <algorithm>

#include "server/http/method.hpp"
#include "server/http/structured.hpp"
#include "server/http/syntax.hpp"

namespace larder::http {
namespace {

using Tags = std::vector<std::string>;

void add_separated(Tags& tags, FieldsView fields, std::string_view name, const char* separators) {
  fields.for_each(name, [&](std::string_view list) {
    for (std::size_t start = 0; start < list.size();) {
      const std::size_t end = std::min(list.find_first_of(separators, start), list.size());
      tags.emplace_back(trim(list.substr(start, end - start)));
      start = end + 1;
    }
  });
}

void add_groups(Tags& tags, FieldsView fields, std::string_view name) {
  for_each_member(fields, name, [&](std::string_view member) {
    // An origin that forgot the quotes still means a tag.
    tags.push_back(parse_string_item(member).value_or(std::string(member)));
  });
}

Tags distinct(Tags tags) {
  std::erase(tags, "");
  std::ranges::sort(tags);
  tags.erase(std::unique(tags.begin(), tags.end()), tags.end());
  return tags;
}

}  // namespace

Tags response_tags(FieldsView response) {
  Tags tags;
  add_separated(tags, response, "Surrogate-Key", " \t");
  add_separated(tags, response, "Cache-Tag", ",");
  add_groups(tags, response, "Cache-Groups");
  return distinct(std::move(tags));
}

Tags invalidated_tags(std::string_view method, FieldsView response) {
  Tags tags;
  if (!is_safe(method)) add_groups(tags, response, "Cache-Group-Invalidation");
  return distinct(std::move(tags));
}

}  // namespace larder::http
