// The route and key phases. Both are pure, so the node that receives a request and the key's owner
// arrive at the same.

#include "server/cache/key.hpp"
#include "server/proxy/phases.hpp"

namespace larder::proxy {

void find_route(RequestContext& context) {
  const http::FieldsView fields = context.message.fields;
  context.route = context.config->route_for(context.url);
  context.directives = http::request_directives(fields);
  if (context.route != nullptr && !context.route->client_cache_control) {
    context.directives = {.only_if_cached = context.directives.only_if_cached};
  }
  // Ranges count bytes as the origin holds them, so that they can be joined with any other's.
  context.codings = fields.has("Range") ? http::CodingSet{http::Coding::identity}
                                        : http::accepted_codings(fields);
}

void make_key(RequestContext& context) {
  std::string& key = context.workspace.key;
  key.clear();
  if (context.route != nullptr) cache::append_key(key, context.url, context.route);
  context.key = key;
}

}  // namespace larder::proxy
