#include "server/admin/reply.hpp"

#include "server/admin/json.hpp"

namespace larder::admin {

Reply error_reply(int status, std::string_view message) {
  Reply reply{.status = status};
  JsonWriter(reply.body).open('{').key("error").text(message).close('}');
  reply.body += '\n';
  return reply;
}

}  // namespace larder::admin
