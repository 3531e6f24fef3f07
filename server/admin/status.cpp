#include "server/admin/status.hpp"

#include <array>
#include <cmath>

#include "server/telemetry/json.hpp"

namespace larder::admin {
namespace {

using telemetry::JsonWriter;

void write_store(JsonWriter& json, const store::Stats& store) {
  json.open('{');
  json.key("healthy").boolean(store.healthy);
  json.key("io").text(store.io_backend);
  json.key("capacity_bytes").number(store.capacity);
  json.key("used_bytes").number(store.used);
  json.key("objects").number(store.objects);
  json.key("ram_size_bytes").number(store.ram_size);
  json.key("ram_used_bytes").number(store.ram_used);
  json.key("written_bytes").number(store.bytes_written);
  json.key("evictions").number(store.evictions);
  json.key("checksum_failures").number(store.checksum_failures);
  json.key("io_errors").number(store.io_errors);
  json.close('}');
}

void write_policy(JsonWriter& json, const NodeStatus& status) {
  json.open('{');
  json.key("name").text(status.store.policy);
  json.key("objective").text(status.objective);
  json.key("memory_bytes").number(status.store.policy_memory);
  json.key("gauges").open('{');
  for (const policies::Gauge& gauge : status.store.policy_gauges) {
    if (std::isfinite(gauge.value)) json.key(gauge.name).decimal(gauge.value, 9);
  }
  json.close('}').close('}');
}

void write_origins(JsonWriter& json, const std::vector<OriginStatus>& origins) {
  json.open('[');
  for (const OriginStatus& origin : origins) {
    json.open('{');
    json.key("route").text(origin.route);
    json.key("url").text(origin.url);
    json.key("healthy").boolean(origin.healthy);
    json.key("active_requests").number(origin.active);
    json.close('}');
  }
  json.close(']');
}

}  // namespace

std::string_view to_string(Phase phase) {
  constexpr auto kPhases = std::to_array<std::string_view>({"starting", "ready", "draining"});
  return kPhases.at(static_cast<std::size_t>(phase));
}

std::string to_json(const NodeStatus& status, Duration uptime,
                    const telemetry::ReasonCounts& reasons) {
  std::string out;
  JsonWriter json(out);
  json.open('{');
  json.key("version").text(LARDER_VERSION);
  json.key("phase").text(to_string(status.phase));
  json.key("uptime_seconds").thousandths(uptime.count() / 1000);
  json.key("open_connections").number(status.open_connections);
  json.key("last_reload_successful").boolean(!status.last_reload_failed);
  write_store(json.key("store"), status.store);
  write_policy(json.key("policy"), status);
  write_origins(json.key("origins"), status.origins);
  json.key("reasons").open('[');
  for (const auto& [reason, requests] : reasons) {
    json.open('{').key("reason").text(reason).key("requests").number(requests).close('}');
  }
  json.close(']').close('}');
  return out + '\n';
}

}  // namespace larder::admin
