#include "server/cache/request.hpp"

#include <algorithm>

#include "server/cache/key.hpp"
#include "server/http/conditional.hpp"
#include "server/http/credentials.hpp"
#include "server/http/syntax.hpp"

namespace larder::cache {

upstream::Request Request::for_upstream_shared() const {
  upstream::Request shared = for_upstream();
  // A parameter that is not in the key must not shape what is stored under it.
  shared.target = keyed_target(message.target, *route);
  http::remove_conditions(shared.fields);
  if (!route->sets_request_header("Accept-Encoding")) {
    shared.fields.set("Accept-Encoding", http::accept_encoding_value(codings));
  }
  return shared;
}

bool Request::sends_cookie() const {
  return !route->ignores_cookies && http::has_cookies(message.fields);
}

bool Request::cookie_rules_out(http::FieldsView response) const {
  return sends_cookie() && http::may_depend_on_cookie(response, time);
}

unsigned Request::earlier_visits() const {
  unsigned visits = 0;
  http::for_each_member(message.fields, "CDN-Loop", [&](std::string_view mark) {
    if (mark == worker.cache.loop_mark) ++visits;
  });
  return visits;
}

std::shared_ptr<const std::atomic<bool>> Request::watch_client() {
  if (!client_left_) {
    client_left_ = std::make_shared<std::atomic<bool>>(false);
    on_client_left([left = client_left_.get()] { *left = true; });
  }
  return client_left_;
}

}  // namespace larder::cache
