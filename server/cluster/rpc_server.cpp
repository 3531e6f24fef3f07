#include "server/cluster/rpc_server.hpp"

#include "server/cluster/purges.hpp"

namespace larder::cluster {
namespace {

net::Task<std::optional<std::string>> read_whole_body(net::Exchange& exchange) {
  std::string body;
  for (;;) {
    const net::BodyPiece piece = co_await exchange.read_body();
    body += piece.bytes;
    if (piece.status == net::IoStatus::closed) co_return body;
    if (piece.status != net::IoStatus::ok) co_return std::nullopt;
  }
}

}  // namespace

net::Task<> reply_to_peer(net::Exchange& exchange, int status, std::string body) {
  exchange.start_response({.status = status, .content_length = body.size()});
  co_await exchange.send(std::string_view(body), true);
}

net::Task<> serve_rpc(net::Exchange& exchange, ClusterState& cluster, ViewPtr view) {
  const std::optional<std::string> body = co_await read_whole_body(exchange);
  const std::string& target = exchange.request().target;
  if (!body) co_return co_await reply_to_peer(exchange, 400);
  if (target == kStanding)
    co_return co_await reply_to_peer(exchange, 200, view->coordinator->standing());
  if (target == kHello) {
    if (const PeerPtr peer = view->known_peer(*body)) peer->retry_now();
    co_return co_await reply_to_peer(exchange, 200);
  }
  const bool durably = target == kPurge;
  const std::optional<PurgeBatch> batch = read_batch(*body);
  if (!batch || (!durably && target != kPurgeBatch))
    co_return co_await reply_to_peer(exchange, 400);
  if (!has_room_for(cluster, *batch)) co_return co_await reply_to_peer(exchange, 503);
  const bool saved = co_await apply_batch(exchange.loop(), cluster, view, *batch, durably);
  const bool is_well = durably ? saved : cluster.stuck_requests == 0;
  co_await reply_to_peer(exchange, is_well ? 200 : 503);
}

}  // namespace larder::cluster
