#include "server/admin/advice.hpp"

#include <fmt/core.h>

#include "server/telemetry/json.hpp"

namespace larder::admin {
namespace {

using telemetry::JsonWriter;

constexpr int kRatioDecimals = 4;

void write_estimates(JsonWriter& json, const std::vector<advisor::Estimate>& estimates) {
  json.open('[');
  for (const advisor::Estimate& estimate : estimates) {
    json.open('{');
    json.key("policy").text(estimate.policy);
    json.key("scale").decimal(estimate.scale, 2);
    json.key("miss_ratio").decimal(estimate.misses.value, kRatioDecimals);
    json.key("miss_ratio_margin").decimal(estimate.misses.margin, kRatioDecimals);
    json.key("byte_miss_ratio").decimal(estimate.byte_misses.value, kRatioDecimals);
    json.key("byte_miss_ratio_margin").decimal(estimate.byte_misses.margin, kRatioDecimals);
    json.close('}');
  }
  json.close(']');
}

double real_miss_ratio(const advisor::Findings& findings, double advisor::Load::* measure) {
  const double asked = findings.real.asked.*measure;
  return asked > 0 ? findings.real.missed.*measure / asked : 0;
}

void write_findings(JsonWriter& json, const advisor::Findings& findings) {
  using advisor::Load;
  json.open('{');
  json.key("sufficient").boolean(findings.sufficient());
  json.key("doubt").text(findings.doubt);
  json.key("requests").decimal(findings.real.asked.requests, 0);
  json.key("bytes").decimal(findings.real.asked.bytes, 0);
  json.key("sampled_requests").decimal(findings.sampled_requests, 0);
  json.key("miss_ratio").decimal(real_miss_ratio(findings, &Load::requests), kRatioDecimals);
  json.key("byte_miss_ratio").decimal(real_miss_ratio(findings, &Load::bytes), kRatioDecimals);
  json.key("bytes_saved_against_lru").decimal(findings.bytes_saved, 0);
  write_estimates(json.key("policies"), findings.policies);
  write_estimates(json.key("sizes"), findings.sizes);
  json.close('}');
}

void add_estimates(telemetry::Family family, const advisor::Findings& findings,
                   advisor::Ratio advisor::Estimate::* ratio) {
  if (findings.real.asked.requests == 0) return;
  const auto add = [&](const advisor::Estimate& estimate) {
    family.add((estimate.*ratio).value,
               {{"policy", estimate.policy}, {"scale", fmt::format("{:g}", estimate.scale)}});
  };
  for (const advisor::Estimate& estimate : findings.policies) add(estimate);
  for (const advisor::Estimate& estimate : findings.sizes) {
    if (estimate.scale != 1) add(estimate);
  }
}

}  // namespace

std::string to_json(const advisor::Advice& advice) {
  std::string out;
  JsonWriter json(out);
  json.open('{');
  json.key("policy").text(advice.policy);
  json.key("capacity_bytes").number(advice.capacity);
  json.key("sampled_objects").number(advice.sampled_objects);
  write_findings(json.key("recent"), advice.recent);
  write_findings(json.key("overall"), advice.overall);
  json.close('}');
  return out + '\n';
}

void describe_advice(const advisor::Advice& advice, double cpu_seconds,
                     telemetry::Families& families) {
  const advisor::Findings& recent = advice.recent;
  families.gauge("advisor_sufficient", "1 while the sample is large enough to trust.")
      .add(recent.sufficient());
  families.gauge("advisor_margin_ratio", "The widest margin of the shadows' recent ratios.")
      .add(recent.margin);
  add_estimates(families.gauge("advisor_miss_ratio", "Recent requests that a shadow missed."),
                recent, &advisor::Estimate::misses);
  add_estimates(families.gauge("advisor_byte_miss_ratio", "Recent bytes that a shadow missed."),
                recent, &advisor::Estimate::byte_misses);
  families.gauge("advisor_real_miss_ratio", "What the node missed of the same requests.")
      .add(real_miss_ratio(recent, &advisor::Load::requests));
  families.gauge("advisor_real_byte_miss_ratio", "What the node missed of the same bytes.")
      .add(real_miss_ratio(recent, &advisor::Load::bytes));
  families.gauge("advisor_saved_bytes", "Origin bytes that this policy has saved against LRU.")
      .add(advice.overall.bytes_saved);
  families.gauge("advisor_sampled_objects", "Objects in the shadows.").add(advice.sampled_objects);
  families.counter("advisor_cpu_seconds_total", "CPU time of the advisor's thread.")
      .add(cpu_seconds);
}

}  // namespace larder::admin
