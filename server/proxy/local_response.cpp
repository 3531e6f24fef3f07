// Responses that the node makes itself.

#include "server/http/date.hpp"
#include "server/net/request_error.hpp"
#include "server/proxy/phases.hpp"

namespace larder::proxy {

net::Task<> respond_locally(RequestContext& context, LocalResponse response) {
  cache::Handling& handling = context.handling;
  handling.outcome = response.status < 400 ? telemetry::Outcome::local : telemetry::Outcome::error;
  handling.reason = response.reason;
  handling.status = {.forward = handling.status.forward, .generated = true};
  const std::string body = std::string(response.text) + '\n';
  http::Fields fields;
  fields.add("Content-Type", "text/plain");
  fields.add("Cache-Control", "no-store");
  fields.add("Date", http::format_date(context.worker.clock().now()));
  if (response.status == 429 || response.status == 503) fields.add("Retry-After", "1");
  send_head(context, {.status = response.status, .fields = fields, .size = body.size()});
  context.sent.complete = co_await context.exchange->send(body, true);
  context.sent.body_bytes = context.message.is_head() ? 0 : body.size();
}

LocalResponse response_to(upstream::Failure failure) {
  using enum upstream::Failure;
  const cache::Reason reason = cache::reason_for(failure);
  switch (failure) {
    case timeout:
      return {504, reason, "The origin did not answer in time."};
    case busy:
    case abandoned:
      return {503, reason, "All connections to the origin are in use."};
    case descriptors:
      return {503, reason, "This node has no file descriptor left."};
    case upload_broken:
      return {400, reason, "The request's body is malformed or cut short."};
    case upload_stalled:
      return {408, reason, "The request's body took too long to arrive."};
    case upload_too_large:
      return {net::kBodyTooLarge.status, reason, net::kBodyTooLarge.explanation};
    case malformed:
      return {502, reason, "The origin's answer is not valid HTTP."};
    case head_too_large:
      return {502, reason, "The head of the origin's answer is too large."};
    case closed:
      return {502, reason, "The origin hung up without an answer."};
    default:
      return {502, reason, "The origin cannot be reached."};
  }
}

}  // namespace larder::proxy
