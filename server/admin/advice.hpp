#pragma once

#include <string>

#include "server/telemetry/advisor/advice.hpp"
#include "server/telemetry/families.hpp"

namespace larder::admin {

// The body of GET /advice.
std::string to_json(const advisor::Advice& advice);

void describe_advice(const advisor::Advice& advice, double cpu_seconds,
                     telemetry::Families& families);

}  // namespace larder::admin
