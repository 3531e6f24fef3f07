#include "server/admin/cluster.hpp"

#include "server/telemetry/json.hpp"

namespace larder::admin {
namespace {

using telemetry::JsonWriter;

void write_members(JsonWriter& json, const std::vector<cluster::MemberStatus>& members) {
  json.open('[');
  for (const cluster::MemberStatus& member : members) {
    json.open('{');
    json.key("name").text(member.name);
    json.key("up").boolean(member.up);
    json.key("weight").number(member.weight);
    json.key("share").decimal(member.share, 6);
    json.key("owed_purges").number(member.owed_purges);
    json.close('}');
  }
  json.close(']');
}

void write_moves(JsonWriter& json, const std::vector<cluster::RingMove>& moves) {
  json.open('[');
  for (const cluster::RingMove& move : moves) {
    json.open('{');
    json.key("version").number(move.version);
    json.key("time").thousandths(move.at.time_since_epoch().count() / 1000);
    json.key("kind").text(move.kind);
    json.key("from").text(move.from);
    json.key("to").text(move.to);
    json.close('}');
  }
  json.close(']');
}

void write_cluster(JsonWriter& json, const cluster::Status& status) {
  const cluster::Coordination& coordination = status.coordination;
  json.key("self").text(status.self);
  json.key("membership").text(coordination.etcd_reachable ? "etcd" : "static");
  json.key("may_serve").boolean(coordination.may_serve);
  json.key("ring_version").number(coordination.ring_version);
  write_members(json.key("members"), status.members);
  write_moves(json.key("moves"), coordination.moves);
  if (!coordination.etcd_reachable) return;
  json.key("balancer").text(coordination.balancer);
  json.key("balancer_error").text(coordination.balancer_error);
  json.key("purge_position").number(coordination.purge_position);
  json.key("etcd").open('{');
  json.key("reachable").boolean(*coordination.etcd_reachable);
  json.key("error").text(coordination.etcd_error);
  json.key("compaction_error").text(coordination.compaction_error);
  json.key("unlogged_purges").number(coordination.unlogged_purges);
  json.close('}');
}

void describe_tally(const cluster::Tally<std::uint64_t>& tally, telemetry::Families& out) {
  out.counter("cluster_forwarded_total", "Clients' requests that a peer answered.")
      .add(tally.forwarded);
  out.counter("cluster_served_total", "Requests answered for peers.").add(tally.served);
  out.counter("cluster_hot_hits_total", "Requests answered from a hot copy.").add(tally.hot_hits);
  out.counter("cluster_failovers_total", "Requests that their owner did not answer.")
      .add(tally.failovers);
  out.counter("cluster_resumed_total",
              "Bodies from a peer that broke off, and were asked for again.")
      .add(tally.resumed);
  auto handovers = out.counter("cluster_handovers_total", "Misses that asked a former owner.");
  handovers.add(tally.handovers, {{"result", "hit"}});
  handovers.add(tally.vain_handovers, {{"result", "miss"}});
  out.counter("cluster_refused_peers_total", "Callers that did not prove to have the secret.")
      .add(tally.refused_peers);
  out.counter("cluster_unreached_purges_total", "Confirmations of purges that did not come.")
      .add(tally.unreached_purges);
}

}  // namespace

std::string cluster_json(const cluster::Status* status) {
  std::string out;
  JsonWriter json(out);
  json.open('{').key("enabled").boolean(status != nullptr);
  if (status != nullptr) write_cluster(json, *status);
  json.close('}');
  return out + '\n';
}

void describe_cluster(const cluster::Status& status, telemetry::Families& families) {
  const cluster::Coordination& coordination = status.coordination;
  families.gauge("cluster_members", "Nodes in the ring.").add(status.members.size());
  families.gauge("cluster_ring_version", "Rises with each change of the ring.")
      .add(coordination.ring_version);
  families.gauge("cluster_may_serve", "0 while this node may have missed a purge, otherwise 1.")
      .add(coordination.may_serve);
  auto shares = families.gauge("cluster_share", "The part of all keys that a member owns.");
  auto up = families.gauge("cluster_peer_up", "1 while a peer is in use, 0 while it is down.");
  auto owed = families.gauge("cluster_owed_purges", "Purges that wait for a peer.");
  for (const cluster::MemberStatus& member : status.members) {
    shares.add(member.share, {{"member", member.name}});
    if (member.name == status.self) continue;
    up.add(member.up, {{"peer", member.name}});
    owed.add(member.owed_purges, {{"peer", member.name}});
  }
  families.gauge("cluster_hot_bytes", "What the hot copies take.").add(status.hot_bytes);
  describe_tally(status.tally, families);
  if (!coordination.etcd_reachable) return;
  families.gauge("cluster_etcd_reachable", "1 while etcd answers, otherwise 0.")
      .add(*coordination.etcd_reachable);
  families.gauge("cluster_balancer_failing", "1 while this node's part in balancing fails.")
      .add(!coordination.balancer_error.empty());
  families
      .counter("cluster_expiries_total", "Times that the purge log was too short for this node.")
      .add(coordination.expiries);
}

}  // namespace larder::admin
