#pragma once

#include <optional>
#include <string>

#include "server/admin/families.hpp"
#include "server/advisor/advice.hpp"
#include "server/telemetry/report.hpp"

// What the advisor is told of requests, and how its advice is shown.
namespace larder::admin {

// Nothing for a request that no policy and no size could have made a hit, or that its slices stand
// for.
std::optional<advisor::Request> for_advisor(const telemetry::RequestReport& report);
advisor::Request for_advisor(const telemetry::SliceReport& slice);

// The body of GET /advice.
std::string to_json(const advisor::Advice& advice);

void describe_advice(const advisor::Advice& advice, double cpu_seconds, Families& families);

}  // namespace larder::admin
