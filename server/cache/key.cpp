#include "server/cache/key.hpp"

#include "base/hash.hpp"
#include "server/http/vary.hpp"

namespace larder::cache {

void append_key(std::string& out, const http::Url& url, const Route* route) {
  http::append_cache_key(out, url, route != nullptr ? route->query_rules() : http::QueryRules());
}

std::string keyed_target(std::string_view target, const Route& route) {
  std::string keyed;
  http::append_target(keyed, target, route.query_rules());
  return keyed;
}

std::string selecting_text(std::string_view vary_names, http::FieldsView request) {
  std::string text;
  http::append_selecting_text(text, vary_names, request);
  return text;
}

std::uint64_t variant_of(std::string_view selecting_text, http::Coding coding) {
  const auto number = static_cast<std::uint64_t>(coding);
  return selecting_text.empty() ? number : hash64(selecting_text, number);
}

}  // namespace larder::cache
